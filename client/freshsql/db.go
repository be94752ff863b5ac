// Package freshsql routes database/sql's queries by freshd's table, on PostgreSQL, MySQL and MariaDB.
// See package fresh for what a read's context can ask.
//
// Primary and Replicas are each a *sql.DB, so GORM, sqlx and the like run on them unchanged. It imports no driver.
package freshsql

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/dialect"
	"github.com/freshd/freshd/client/internal/dsn"
	"github.com/freshd/freshd/client/internal/route"
)

type router = route.Router[*server]

// DB is safe for concurrent use.
type DB struct {
	// Primary sends each call to the present primary. In a session, each also takes the primary's position
	// when it ends, which is one more round trip. Give a transaction's session to BeginTx.
	Primary *sql.DB
	// Replicas sends each read to a server that meets the terms in its context, which may be the primary. One that fails before its first
	// row, for the server's reason, is tried on another. So send it nothing that writes. A transaction is read-only, and stays on one server.
	//
	// Each of its connections stands for one to each server, so SetMaxOpenConns and the like hold for each server.
	Replicas *sql.DB
	router   *router
}

// Dialect is a kind of server.
type Dialect string

// The dialects.
const (
	PostgreSQL Dialect = "postgres"
	// MySQL is for MariaDB too.
	MySQL Dialect = "mysql"
)

var dialects = map[Dialect]dialect.Dialect{PostgreSQL: dialect.Postgres, MySQL: dialect.MySQL}

// Config is for a driver whose options do not fit in a string.
type Config struct {
	Dialect Dialect
	// Hosts, if there are any, serve to find the primary while no daemon answers, and no other server is connected to.
	Hosts []string
	// Connector returns the driver's own for a server at HOST:PORT.
	Connector func(address string) (driver.Connector, error)
}

// Open is as sql.Open, for postgres://USER@HOSTS/DATABASE or MySQL's USER@tcp(HOSTS)/DATABASE. The rest of the string holds for each server.
//
// It need name no host, as in postgres://app@/shop or app@/shop. If it names any, with commas between, they are as in Config.
// Open waits up to three seconds for a first table, and connects to nothing.
func Open(ctx context.Context, shard *fresh.Shard, driverName, dataSourceName string) (*DB, error) {
	config, parse := Config{Dialect: MySQL}, dsn.MySQL
	if strings.HasPrefix(dataSourceName, "postgres://") || strings.HasPrefix(dataSourceName, "postgresql://") {
		config.Dialect, parse = PostgreSQL, dsn.URL
	}
	template, err := parse(dataSourceName, dialects[config.Dialect].Port)
	if err != nil {
		return nil, fmt.Errorf("freshsql: %w", err)
	}
	config.Hosts = template.Hosts
	config.Connector = func(address string) (driver.Connector, error) {
		name, err := template.At(address)
		if err != nil {
			return nil, err
		}
		return registered(driverName, name)
	}
	if _, err := config.Connector("localhost:1"); err != nil { // for an unknown driver, or a bad setting
		return nil, fmt.Errorf("freshsql: %w", err)
	}
	return OpenConfig(ctx, shard, config)
}

// registered returns the connector that sql.Open would use.
func registered(driverName, name string) (driver.Connector, error) {
	db, err := sql.Open(driverName, name)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	if d, ok := db.Driver().(driver.DriverContext); ok {
		return d.OpenConnector(name)
	}
	return connector{db.Driver(), func(ctx context.Context) (driver.Conn, error) { return openUntil(ctx, db.Driver(), name) }}, nil
}

// openUntil stops waiting when ctx ends, for a driver that takes none.
func openUntil(ctx context.Context, d driver.Driver, name string) (driver.Conn, error) {
	type outcome struct {
		conn driver.Conn
		err  error
	}
	opened := make(chan outcome)
	go func() {
		c, err := d.Open(name)
		select {
		case opened <- outcome{c, err}:
		case <-ctx.Done():
			if err == nil {
				_ = c.Close() // nobody wants it now
			}
		}
	}()
	select {
	case o := <-opened:
		return o.conn, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// OpenConfig is Open with a Config.
func OpenConfig(ctx context.Context, shard *fresh.Shard, config Config) (*DB, error) {
	kind, known := dialects[config.Dialect]
	hosts, err := dsn.Hosts(strings.Join(config.Hosts, ","), kind.Port)
	switch {
	case shard == nil || config.Connector == nil:
		return nil, errors.New("freshsql: the shard or the connector is nil")
	case !known:
		return nil, fmt.Errorf("freshsql: the dialect %q is neither %s nor %s", config.Dialect, PostgreSQL, MySQL)
	case err != nil:
		return nil, fmt.Errorf("freshsql: %w", err)
	}
	r := route.New(ctx, shard, servers{kind, config.Connector}, route.Options{Hosts: hosts})
	primary := func(ctx context.Context) (driver.Conn, error) { return connectPrimary(ctx, r) }
	replicas := func(context.Context) (driver.Conn, error) { return &replicasConn{router: r}, nil }
	return &DB{
		Primary:  sql.OpenDB(connector{nameless{}, primary}),
		Replicas: sql.OpenDB(connector{nameless{}, replicas}),
		router:   r,
	}, nil
}

// Reads counts those that Replicas has answered, by server and by cause. A transaction is one.
func (db *DB) Reads() []fresh.Count { return db.router.Reads() }

// Close closes both. It leaves the shard open.
func (db *DB) Close() error {
	defer db.router.Close()
	return errors.Join(db.Primary.Close(), db.Replicas.Close())
}

type connector struct {
	driver  driver.Driver
	connect func(context.Context) (driver.Conn, error)
}

func (c connector) Connect(ctx context.Context) (driver.Conn, error) { return c.connect(ctx) }
func (c connector) Driver() driver.Driver                            { return c.driver }

// nameless is the driver of a *sql.DB that only this package can open.
type nameless struct{}

func (nameless) Open(string) (driver.Conn, error) {
	return nil, errors.New("freshsql: use freshsql.Open")
}
