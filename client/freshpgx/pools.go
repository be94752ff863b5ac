package freshpgx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshd/freshd/client/internal/dialect"
	"github.com/freshd/freshd/client/internal/dsn"
	"github.com/freshd/freshd/client/internal/route"
)

// connectTimeout stands in for pgxpool's two minutes, which a read should not wait before it moves.
const connectTimeout = 3 * time.Second

// pools implements route.Driver.
type pools struct{ config *pgxpool.Config }

func (p pools) Open(address string) (*pgxpool.Pool, error) {
	config := p.config.Copy()
	if err := aim(config.ConnConfig, address); err != nil {
		return nil, err
	}
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, connectTimeout)
	return pgxpool.NewWithConfig(context.Background(), config)
}

func (pools) Close(pool *pgxpool.Pool) { pool.Close() }

func (pools) Locate(ctx context.Context, pool *pgxpool.Pool) (route.Place, error) {
	return readPlace(pool.QueryRow(ctx, dialect.Postgres.Position))
}

func (pools) Classify(err error) route.Fault {
	if _, is := errors.AsType[*pgconn.ConnectError](err); is {
		return route.OfTheServer
	}
	if errors.Is(err, pgx.ErrTxCommitRollback) { // for all that is known
		return route.ReadOnly
	}
	return dialect.Postgres.Classify(err)
}

func readPlace(row pgx.Row) (route.Place, error) {
	var text string
	err := row.Scan(&text)
	return dialect.Postgres.Parse(text, ""), err
}

// listedHosts leaves out the one that pgx supplies when none is named.
func listedHosts(c *pgx.ConnConfig) []string {
	named := c.ConnString() + os.Getenv("PGHOST")
	var hosts []string
	for _, f := range append([]*pgconn.FallbackConfig{{Host: c.Host, Port: c.Port}}, c.Fallbacks...) {
		address := net.JoinHostPort(f.Host, strconv.Itoa(int(f.Port)))
		supplied := f.Host == "localhost" && !strings.Contains(named, f.Host)
		if dsn.IsAddress(address) && !supplied && !slices.Contains(hosts, address) {
			hosts = append(hosts, address)
		}
	}
	return hosts
}

// aim points a config at one server.
func aim(c *pgx.ConnConfig, address string) error {
	if !dsn.IsAddress(address) {
		return errors.New("its name is not HOST:PORT")
	}
	host, port, _ := net.SplitHostPort(address)
	// With no host named, pgx has assumed a socket, and dropped the settings for TLS.
	parsed, err := pgconn.ParseConfig(withHost(c.ConnString(), host, port))
	if err != nil {
		return err
	}
	if c.TLSConfig == nil {
		c.TLSConfig, c.Fallbacks = parsed.TLSConfig, parsed.Fallbacks
	} else {
		keepTLS(c, parsed)
	}
	c.Host, c.Port = parsed.Host, parsed.Port
	// A password file has a line for each host. One that the application has set stays.
	if given, err := pgconn.ParseConfig(c.ConnString()); err == nil && given.Password == c.Password {
		c.Password = parsed.Password
	}
	if strings.Contains(c.ConnString(), "target_session_attrs") { // it would refuse the replicas
		c.ValidateConnect = nil
	}
	return nil
}

// keepTLS is for a config whose TLS may be the application's own. It goes without TLS only if that config would have.
func keepTLS(c *pgx.ConnConfig, server *pgconn.Config) {
	c.TLSConfig = c.TLSConfig.Clone()
	if c.TLSConfig.ServerName == "" || c.TLSConfig.ServerName == c.Host {
		c.TLSConfig.ServerName = server.Host
	}
	optional := slices.ContainsFunc(c.Fallbacks, func(f *pgconn.FallbackConfig) bool { return f.Host == c.Host && f.TLSConfig == nil })
	c.Fallbacks = nil
	if optional {
		c.Fallbacks = []*pgconn.FallbackConfig{{Host: server.Host, Port: server.Port}}
	}
}

// withHost adds settings that outrank the string's own.
func withHost(connString, host, port string) string {
	if !strings.HasPrefix(connString, "postgres://") && !strings.HasPrefix(connString, "postgresql://") {
		return fmt.Sprintf("%s host=%s port=%s", connString, host, port)
	}
	base, query, _ := strings.Cut(connString, "?")
	settings := slices.DeleteFunc(strings.Split(query, "&"), func(s string) bool {
		return s == "" || strings.HasPrefix(s, "host=") || strings.HasPrefix(s, "port=")
	})
	return base + "?" + strings.Join(append(settings, "host="+url.QueryEscape(host), "port="+port), "&")
}
