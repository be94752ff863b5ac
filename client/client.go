// Package client lets an application follow freshd's advice for one shard, on
// any store: Read asks as many replicas as the advice says and keeps the newest
// answer, and Pick chooses one server by the weights. A Client can also
// report the demand and membership that freshd needs.
//
// On PostgreSQL, MySQL and Redis, package fresh does more with less code, and needs no etcd.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/client/internal/table"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Options configures a Client.
type Options struct {
	Etcd  watch.Options
	Shard string
	// Fallback is the pair to use until there has been any advice. It defaults
	// to one leader and a read size of one.
	Fallback policy.Pair
	// TTL is how long this process's member and demand keys outlive it. It
	// defaults to 10 seconds.
	TTL time.Duration
	// Changed, if set, is called with each new recommendation, one at a time.
	// Close waits for it to return, so it must not call Close.
	Changed func(policy.Recommendation)
	// Daemons and HTTP are as in HorizonOptions, and optional. With them, Pick and Stale hear of a stall from
	// whichever daemon runs. Without them they go by etcd, which nobody writes for some seconds after the active one dies.
	Daemons []string
	HTTP    *http.Client
}

// Client follows one shard's recommendation. It is safe for concurrent use.
type Client struct {
	opts  Options
	conn  *watch.Conn
	lease *watch.Lease
	stop  context.CancelFunc
	done  chan struct{}
	view  atomic.Pointer[view]
	// live is nil if no daemons were given.
	live *table.Follower
	// advised is closed once there has been a pair, and weighted once there have been weights.
	advised, weighted chan struct{}
}

// view is immutable.
type view struct {
	pair policy.Pair
	// servers are those that had a weight when any last did.
	servers []table.Server
	// stale are those that the last routing keeps from reads.
	stale []string
	// recommendation is nil when etcd holds none that can be read; problem then says why.
	recommendation *policy.Recommendation
	problem        error
	outage         error
}

var errNoAdvice = errors.New("the shard has no recommendation")

// New starts following a shard. It does not wait for etcd, so an application
// can start while etcd is away; Wait does.
func New(opts Options) (*Client, error) {
	if err := watch.CheckName(opts.Shard); err != nil {
		return nil, err
	}
	conn, err := watch.Connect(opts.Etcd)
	if err != nil {
		return nil, err
	}
	var live *table.Follower
	if len(opts.Daemons) > 0 {
		if live, err = table.Follow(table.Options{Daemons: opts.Daemons, Shard: opts.Shard, HTTP: opts.HTTP}); err != nil {
			conn.Close()
			return nil, err
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &Client{
		opts: opts, conn: conn, live: live, lease: conn.NewLease(cmp.Or(opts.TTL, 10*time.Second)),
		stop: stop, done: make(chan struct{}), advised: make(chan struct{}), weighted: make(chan struct{}),
	}
	c.view.Store(&view{problem: errNoAdvice, outage: errors.New("etcd has not answered yet")})
	go func() {
		defer close(c.done)
		conn.Subscribe(ctx, watch.Subscription{Shard: opts.Shard, Changed: c.changed, Current: func(err error) {
			next := *c.view.Load()
			next.outage = err
			c.view.Store(&next)
		}})
	}()
	return c, nil
}

func (c *Client) changed(_, document string) {
	last := c.view.Load()
	next := view{pair: last.pair, servers: last.servers, stale: last.stale, problem: errNoAdvice}
	if document != "" {
		var rec policy.Recommendation
		rec, next.problem = policy.ParseRecommendation(document)
		if next.problem == nil {
			next.recommendation, next.pair = &rec, cmp.Or(rec.Pair, last.pair)
			next.follow(rec.Routing)
		}
	}
	c.view.Store(&next)
	if len(last.servers) == 0 && len(next.servers) > 0 {
		close(c.weighted)
	}
	if last.pair == (policy.Pair{}) && next.pair != last.pair {
		close(c.advised)
	}
	if next.recommendation != nil && c.opts.Changed != nil {
		c.opts.Changed(*next.recommendation)
	}
}

// Pair returns the last pair that freshd advised, or the fallback if there has
// been none. It outlasts an outage of etcd, and a recommendation that is
// deleted or damaged.
func (c *Client) Pair() policy.Pair {
	return cmp.Or(c.view.Load().pair, policy.Pair{Leaders: max(1, c.opts.Fallback.Leaders), ReadSize: max(1, c.opts.Fallback.ReadSize)})
}

// Recommendation returns the last recommendation seen. The error is nil only if
// it is current; while etcd is away, both are returned.
func (c *Client) Recommendation() (policy.Recommendation, error) {
	v := c.view.Load()
	if v.recommendation == nil {
		return policy.Recommendation{}, cmp.Or(v.outage, v.problem)
	}
	return *v.recommendation, v.outage
}

// Wait returns once freshd has advised a pair, or ctx ends.
func (c *Client) Wait(ctx context.Context) error {
	return c.wait(ctx, c.advised, func(rec policy.Recommendation) string { return rec.Reason })
}

func (c *Client) wait(ctx context.Context, ready <-chan struct{}, why func(policy.Recommendation) string) error {
	select {
	case <-ready:
		return nil
	case <-ctx.Done():
		rec, err := c.Recommendation()
		return fmt.Errorf("no advice for shard %s: %w: %w", c.opts.Shard, cmp.Or(err, errors.New(why(rec))), ctx.Err())
	}
}

// Register counts this process as a replica of the shard, under an id that is
// unique in it, until Close or the process's end.
func (c *Client) Register(ctx context.Context, id string) error {
	return c.put(ctx, watch.Members, id, "")
}

// ReportDemand states how many reads a second this process makes, before
// fan-out. freshd sums the reports of all ids; each goes when its process does.
func (c *Client) ReportDemand(ctx context.Context, id string, readsPerSecond float64) error {
	value := strconv.FormatFloat(readsPerSecond, 'g', -1, 64)
	if _, err := policy.ParseDemand(value); err != nil {
		return fmt.Errorf("demand: %w", err)
	}
	return c.put(ctx, watch.Demand, id, value)
}

func (c *Client) put(ctx context.Context, folder, id, value string) error {
	if id == "" {
		return errors.New("the id is empty")
	}
	return c.lease.Put(ctx, c.conn.Keys().Input(c.opts.Shard, folder+"/"+id), value)
}

// Close stops following and removes this process's member and demand keys.
func (c *Client) Close() error {
	c.stop()
	<-c.done
	if c.live != nil {
		c.live.Close()
	}
	defer c.conn.Close()
	return c.lease.Close()
}
