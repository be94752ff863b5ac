package probe

import (
	"context"
	"errors"
	"net"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// PostgresOptions says how to reach a PostgreSQL primary and its standbys.
type PostgresOptions struct {
	Cluster
	// Members, if set, gives the servers' addresses in place of the URL's own.
	Members func(context.Context) ([]string, error)
}

type postgresStore struct {
	PostgresOptions
	addresses
}

// Postgres returns the Store for PostgreSQL with streaming replication.
func Postgres(opts PostgresOptions) (Store, error) {
	a, err := newAddresses(opts.Cluster, "5432", "postgres", "postgresql")
	if err != nil {
		return nil, err
	}
	s := &postgresStore{opts, a}
	return s, a.check(s)
}

func (s *postgresStore) seeds(ctx context.Context) ([]string, error) {
	if s.Members != nil {
		return s.Members(ctx)
	}
	return s.listed, nil
}

func (s *postgresStore) discovers() bool { return s.Members == nil && !s.fixed }

func (s *postgresStore) dial(address string) (node, error) {
	u := s.url(address)
	config, err := pgxpool.ParseConfig(u.String())
	if err != nil {
		return nil, errors.New("the URL has an option that is not valid, or names a file that cannot be read")
	}
	config.MaxConns = 3
	config.ConnConfig.ConnectTimeout = callTimeout
	config.ConnConfig.ValidateConnect = nil // target_session_attrs would turn the standbys away
	config.ConnConfig.RuntimeParams["application_name"] = "freshd"
	// One round trip and no prepared statement, so it works through a pooler.
	config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeExec
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return &postgresNode{pool, s.Shard, u.Port()}, err
}

type postgresNode struct {
	pool        *pgxpool.Pool
	shard, port string
}

func noTable(err error) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && pgErr.Code == "42P01"
}

func (n *postgresNode) write(ctx context.Context, heartbeat string) error {
	const upsert = `INSERT INTO freshd_heartbeat (shard, beat) VALUES ($1, $2) ON CONFLICT (shard) DO UPDATE SET beat = excluded.beat`
	_, err := n.pool.Exec(ctx, upsert, n.shard, heartbeat)
	if noTable(err) {
		if _, err = n.pool.Exec(ctx, `CREATE TABLE IF NOT EXISTS freshd_heartbeat (shard text PRIMARY KEY, beat text NOT NULL)`); err == nil {
			_, err = n.pool.Exec(ctx, upsert, n.shard, heartbeat)
		}
	}
	return err
}

func (n *postgresNode) read(ctx context.Context) (heartbeat string, err error) {
	err = n.pool.QueryRow(ctx, `SELECT beat FROM freshd_heartbeat WHERE shard = $1`, n.shard).Scan(&heartbeat)
	if noTable(err) || errors.Is(err, pgx.ErrNoRows) {
		return "", nil
	}
	return heartbeat, err
}

func (n *postgresNode) inspect(ctx context.Context) (r role, err error) {
	// Logical subscribers and backups are senders too, but not standbys.
	// client_addr is null without pg_monitor.
	const query = `
		SELECT extract(epoch FROM pg_postmaster_start_time())::text || '/' || current_setting('port'), NOT pg_is_in_recovery(),
		       count(*), coalesce(array_agg(host(client_addr)) FILTER (WHERE client_addr IS NOT NULL), '{}')
		FROM pg_stat_replication
		WHERE state IS DISTINCT FROM 'backup'
		  AND pid NOT IN (SELECT active_pid FROM pg_replication_slots WHERE slot_type = 'logical' AND active_pid IS NOT NULL)`
	var hosts []string
	err = n.pool.QueryRow(ctx, query).Scan(&r.identity, &r.primary, &r.downstream, &hosts)
	// Some hosted services forbid this function, and the lineage is then unknown.
	var system string
	if err == nil && n.pool.QueryRow(ctx, `SELECT system_identifier::text FROM pg_control_system()`).Scan(&system) == nil {
		r.lineage = []string{system}
	}
	for _, host := range hosts {
		// A standby does not tell its source where it listens; the same port is the usual case.
		r.peers = append(r.peers, net.JoinHostPort(host, n.port))
	}
	return r, err
}

func (n *postgresNode) close() { n.pool.Close() }
