// Package freshredis routes go-redis's commands by freshd's table, on Redis and Valkey. See package fresh for what a read's context can ask.
//
// For sessions, for fresh.Newest and while no daemon answers, the application's user needs +role and +info.
package freshredis

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/redis/go-redis/v9"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/dsn"
	"github.com/freshd/freshd/client/internal/route"
)

type router = route.Router[*redis.Client]

const defaultPort = "6379"

// DB is a primary with its replicas, under Sentinel or not. It is safe for concurrent use.
type DB struct {
	// Primary sends each command to the present primary, and never tries one again.
	// In a session, each also takes the primary's position when it ends, which is one more round trip.
	Primary *redis.Client
	// Replicas sends each command or pipeline to a server that meets the terms in its context, which may be the primary.
	// One that fails for the server's reason is tried on another. So send it nothing that writes.
	// A cursor is good on one server only, so SCAN and its kin go to the primary. Watch and Subscribe fail, and hooks do not run.
	Replicas *redis.Client
	router   *router
}

// Open takes a URL as redis.ParseURL does, whose settings then hold for each server.
//
// It need name no host, as in redis://app@/0. If it names any, with commas between, they serve to find the primary while no
// daemon answers, and no other server is connected to. Open waits up to three seconds for a first table, and connects to nothing.
func Open(ctx context.Context, shard *fresh.Shard, url string) (*DB, error) {
	template, err := dsn.URL(url, defaultPort)
	if err != nil {
		return nil, fmt.Errorf("freshredis: %w", err)
	}
	opts, err := parseURL(template)
	if err != nil {
		return nil, fmt.Errorf("freshredis: %w", err)
	}
	return OpenOptions(ctx, shard, opts)
}

// OpenOptions is Open with go-redis's options. Their Addr holds the hosts, and may be empty. Their retries are not used.
func OpenOptions(ctx context.Context, shard *fresh.Shard, opts *redis.Options) (*DB, error) {
	if shard == nil || opts == nil {
		return nil, errors.New("freshredis: the shard or the options are nil")
	}
	hosts, err := dsn.Hosts(opts.Addr, defaultPort)
	if err != nil {
		return nil, fmt.Errorf("freshredis: %w", err)
	}
	servers := clients{*opts}
	dialer := newPrimaryDialer(*opts)
	dialer.router = route.New(ctx, shard, servers, route.Options{Hosts: hosts, PrimaryMoved: dialer.moved})
	db := &DB{router: dialer.router}

	db.Primary = redis.NewClient(servers.dialling("primary", dialer.dial))
	db.Primary.AddHook(hook(dialer.write))
	db.Replicas = redis.NewClient(servers.dialling("replicas", func(context.Context, string, string) (net.Conn, error) { return nil, errNeedsConnection }))
	db.Replicas.AddHook(hook(func(ctx context.Context, cmds []redis.Cmder, _ func() error) error { return read(ctx, db.router, cmds) }))
	return db, nil
}

// Reads counts those that Replicas has answered, by server and by cause. A pipeline is one.
func (db *DB) Reads() []fresh.Count { return db.router.Reads() }

// Close closes both. It leaves the shard open.
func (db *DB) Close() error {
	defer db.router.Close()
	return errors.Join(db.Primary.Close(), db.Replicas.Close())
}
