package route

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/session"
	"github.com/freshd/freshd/client/internal/table"
)

// Options configures a Router.
type Options struct {
	// Hosts are those that the application has listed, as HOST:PORT. If there are any, no other is connected to.
	Hosts []string
	// Allows, if set, decides that instead.
	Allows func(address string) bool
	// PoolSize is the most connections that a pool has, if an answer keeps one until it is closed. It is 0 otherwise.
	PoolSize int
	// PrimaryMoved, if set, is called soon after another server has become the primary.
	PrimaryMoved func(address string)
}

// Router is safe for concurrent use.
type Router[S any] struct {
	Options
	driver   Driver[S]
	follower *table.Follower
	shard    session.ID

	routes atomic.Pointer[routes[S]]
	// primary is the last that a table named or a search found. It is nil while that is in doubt.
	primary atomic.Pointer[server[S]]
	// gathering has a token for each read that waits for several servers. It is nil if any number may.
	gathering chan struct{}

	mu sync.Mutex
	// search is the one under way, or nil.
	search *search[S]
	// named is the primary of the last table that had one.
	named    string
	servers  map[string]*server[S]
	unlisted map[string]bool
	closed   bool

	stop    context.CancelFunc
	running sync.WaitGroup
}

// routes joins a table with the servers that may be used. It is never modified.
type routes[S any] struct {
	*table.Table
	rows    []row[S]
	history session.ID
	// primary is the table's, or nil.
	primary *row[S]
}

type row[S any] struct {
	table.Server
	*server[S]
}

// New returns a router for a shard, after waiting a little for its first table. It does not connect to any server.
func New[S any](ctx context.Context, shard *fresh.Shard, driver Driver[S], opts Options) *Router[S] {
	r := newRouter((*table.Follower)(shard), driver, opts)
	r.await(ctx)
	return r
}

func newRouter[S any](follower *table.Follower, driver Driver[S], opts Options) *Router[S] {
	ctx, stop := context.WithCancel(context.Background())
	r := &Router[S]{
		Options:  opts,
		driver:   driver,
		follower: follower,
		shard:    session.IDOf(follower.Shard),
		servers:  map[string]*server[S]{},
		unlisted: map[string]bool{},
		stop:     stop,
	}
	if opts.PoolSize > 0 {
		r.gathering = make(chan struct{}, opts.PoolSize)
	}
	r.routes.Store(&routes[S]{Table: &table.Table{}})
	r.running.Go(func() { r.keepTidy(ctx) })
	return r
}

// present returns the routes of the table in force.
func (r *Router[S]) present() *routes[S] {
	if ro := r.routes.Load(); ro.Table == r.follower.View().Table {
		return ro
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.follower.View().Table; r.routes.Load().Table != t {
		r.routes.Store(r.join(t))
	}
	return r.routes.Load()
}

func (r *Router[S]) join(t *table.Table) *routes[S] {
	ro := &routes[S]{Table: t, history: session.IDOf(t.History)}
	for _, s := range t.Servers {
		if s.Primary && s.Name != r.named { // the last is in doubt, even if this one may not be used
			r.named = s.Name
			r.primary.Store(nil)
		}
		if address, allowed := r.admit(s.Name); allowed {
			ro.rows = append(ro.rows, row[S]{s, r.serverAt(address)})
		}
	}
	if i := slices.IndexFunc(ro.rows, func(s row[S]) bool { return s.Primary }); i >= 0 {
		ro.primary = &ro.rows[i]
		r.primary.Store(ro.primary.server)
	}
	return ro
}

// admit keeps the password from a server that only a daemon vouches for, if the application has listed its own.
func (r *Router[S]) admit(name string) (address string, allowed bool) {
	if r.Allows != nil {
		return name, r.Allows(name)
	}
	if len(r.Hosts) == 0 {
		return name, true
	}
	if i := slices.IndexFunc(r.Hosts, func(host string) bool { return strings.EqualFold(host, name) }); i >= 0 {
		return r.Hosts[i], true
	}
	if !r.unlisted[name] {
		r.unlisted[name] = true
		r.follower.Logger.Warn("freshd: a server gets no reads, as it is not among the hosts given; list it, or list none", "server", name, "shard", r.follower.Shard)
	}
	return "", false
}

// serverAt needs the lock.
func (r *Router[S]) serverAt(address string) *server[S] {
	if r.servers[address] == nil {
		r.servers[address] = &server[S]{address: address, lastUsed: time.Now(), closed: r.closed}
	}
	return r.servers[address]
}

// firstTableIn is how long after its start a follower may keep a call waiting for the first table.
const firstTableIn = 3 * time.Second

// await returns the present routes, after waiting for a first table if one may be on its way.
func (r *Router[S]) await(ctx context.Context) *routes[S] {
	for {
		view := r.follower.View()
		if view.Known() || view.Settled && len(r.Hosts) > 0 {
			return r.present()
		}
		select {
		case <-view.Replaced:
		case <-time.After(firstTableIn - time.Since(r.follower.Began)):
			return r.present()
		case <-ctx.Done():
			return r.present()
		}
	}
}

// Reads returns the counts that are not zero, by server.
func (r *Router[S]) Reads() []fresh.Count {
	r.mu.Lock()
	defer r.mu.Unlock()
	var all []fresh.Count
	for _, address := range slices.Sorted(maps.Keys(r.servers)) {
		all = r.servers[address].appendCounts(all)
	}
	return all
}

// Close closes every pool, and waits for that.
func (r *Router[S]) Close() {
	r.stop()
	r.mu.Lock()
	r.closed = true
	for _, s := range r.servers {
		r.closePool(s.retire(true))
	}
	r.mu.Unlock()
	r.running.Wait()
}

// closePool does not wait, as a pool may wait for a long query. It takes nil.
func (r *Router[S]) closePool(pool *S) {
	if pool != nil {
		r.running.Go(func() { r.driver.Close(*pool) })
	}
}
