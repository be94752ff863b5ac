// Package probe measures a replicated store from outside. It writes a heartbeat
// to the primary and times, on its own clock, when each replica can serve it.
package probe

import (
	"context"
	"time"
)

// callTimeout bounds every call to a store.
const callTimeout = 2 * time.Second

// Store is a kind of database, and the way to one cluster of it.
type Store interface {
	// seeds returns the addresses to start from.
	seeds(ctx context.Context) ([]string, error)
	// discovers reports whether to go on to the addresses that nodes name.
	discovers() bool
	dial(address string) (node, error)
}

// node is one server. It connects when first used and is safe for concurrent use.
type node interface {
	inspect(ctx context.Context) (role, error)
	write(ctx context.Context, heartbeat string) error
	// read returns the heartbeat that the server would serve now, or "" if it has none.
	read(ctx context.Context) (string, error)
	close()
}

// role is what a server says of itself.
type role struct {
	// identity is the same for one server under any address.
	identity string
	primary  bool
	// downstream counts the replicas that it feeds.
	downstream int
	// peers are the addresses of those replicas, and source that of what feeds it, where known.
	peers  []string
	source string
	// lineage holds the histories that its data belongs to. It is empty where
	// the store does not say, or the server has no data yet.
	lineage []string
	// reads counts the reads served to others than the probe, where the store says.
	reads    int64
	hasReads bool
}
