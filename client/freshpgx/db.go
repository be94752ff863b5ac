// Package freshpgx routes pgx's queries by freshd's table. See package fresh for what a read's context can ask.
//
// Primary and Replicas have pgxpool's own methods, so either serves as sqlc's DBTX.
package freshpgx

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/route"
)

type router = route.Router[*pgxpool.Pool]

// DB has a pool for each server that is in use. It is safe for concurrent use.
type DB struct {
	Primary  *Primary
	Replicas *Replicas
	router   *router
}

// Open takes a connection string as pgxpool.New does, whose pool and TLS settings then hold for each server.
//
// It need name no host, as in postgres://app@/shop. If it names any, they serve to find the primary while no daemon
// answers, and no other server is connected to. Open waits up to three seconds for a first table, and connects to nothing.
func Open(ctx context.Context, shard *fresh.Shard, connString string) (*DB, error) {
	config, err := pgxpool.ParseConfig(connString)
	if err != nil {
		return nil, fmt.Errorf("freshpgx: %w", err)
	}
	return OpenConfig(ctx, shard, config)
}

// OpenConfig is Open for a config from pgxpool.ParseConfig, which may have been changed since.
func OpenConfig(ctx context.Context, shard *fresh.Shard, config *pgxpool.Config) (*DB, error) {
	if shard == nil || config == nil {
		return nil, errors.New("freshpgx: the shard or the config is nil")
	}
	r := route.New(ctx, shard, pools{config.Copy()}, route.Options{Hosts: listedHosts(config.ConnConfig), PoolSize: int(config.MaxConns)})
	return &DB{Primary: &Primary{r}, Replicas: &Replicas{router: r}, router: r}, nil
}

// Reads counts those that Replicas has answered, by server and by cause. A batch or a transaction is one.
func (db *DB) Reads() []fresh.Count { return db.router.Reads() }

// Close closes every pool, and waits for their connections to be released. It leaves the shard open.
func (db *DB) Close() { db.router.Close() }
