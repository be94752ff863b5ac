package watch

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/freshd/freshd/internal/wait"
)

// DefaultTTL is how long a dead daemon keeps its place in the election.
const DefaultTTL = 5 * time.Second

// CampaignOptions configures Campaign.
type CampaignOptions struct {
	// Identity is the value of the daemon's election key.
	Identity string
	// Sole says that no two live daemons can have this Identity, so that a key
	// which has it is a dead one's and need not be waited for.
	Sole bool
	// TTL defaults to DefaultTTL.
	TTL time.Duration
	// Stalled, if set, is polled and must not block. While it is true the daemon
	// stays out of the election.
	Stalled func() bool
	// Standing, if set, runs for as long as the daemon has a place, active or not. Its context ends with that.
	Standing func(context.Context, *Term)
}

// Campaign stands for election until ctx ends, and runs serve whenever this
// daemon is first and the mirror is current. The context given to serve ends
// when either stops being so.
//
// It is etcd's election protocol: each candidate puts a key under a lease, and
// the oldest key wins. The keys are read from the mirror rather than from a
// second watch, so a winner has always seen its predecessor's last write.
func (m *Mirror) Campaign(ctx context.Context, opts CampaignOptions, serve func(context.Context, *Term)) {
	c := candidate{Mirror: m, CampaignOptions: opts, serve: serve}
	c.TTL = cmp.Or(opts.TTL, DefaultTTL)
	if c.Stalled == nil {
		c.Stalled = func() bool { return false }
	}
	for lastFailure := ""; ctx.Err() == nil; {
		if v := m.view.Load(); v.err != nil || c.Stalled() {
			c.await(ctx, v)
			continue
		}
		term, err := c.enter(ctx)
		if err != nil {
			if err.Error() != lastFailure && ctx.Err() == nil {
				m.opts.Logger.Warn("cannot enter the election; retrying", "error", err)
			}
			lastFailure = err.Error()
			wait.For(ctx, retryPause)
			continue
		}
		lastFailure = ""
		if why := c.stand(ctx, term); ctx.Err() == nil {
			m.opts.Logger.Warn("left the election", "cause", why)
		}
	}
	_ = c.leave(ctx) // if etcd is away, the lease runs out by itself
}

type candidate struct {
	*Mirror
	CampaignOptions
	serve func(context.Context, *Term)
	lease clientv3.LeaseID // 0 once it is known to be revoked
}

func (c *candidate) await(ctx context.Context, v *view) {
	select {
	case <-ctx.Done():
	case <-v.replaced:
	case <-time.After(250 * time.Millisecond):
	}
}

func (c *candidate) leave(ctx context.Context) error {
	if c.lease == 0 {
		return nil
	}
	err := c.conn.revoke(ctx, c.lease)
	if err == nil {
		c.lease = 0
	}
	return err
}

func (c *candidate) enter(ctx context.Context) (*Term, error) {
	// An old key of this daemon's would stand ahead of the new one.
	err := c.leave(ctx)
	if err != nil {
		return nil, err
	}
	if c.Sole {
		for key := range c.view.Load().candidates {
			same := clientv3.Compare(clientv3.Value(key), "=", c.Identity)
			if _, err := c.conn.commit(ctx, []clientv3.Cmp{same}, clientv3.OpDelete(key)); err != nil {
				return nil, err
			}
		}
	}
	if c.lease, err = c.conn.grant(ctx, c.TTL); err != nil {
		return nil, err
	}
	key := fmt.Sprintf("%s%x", c.conn.keys.Election(), int64(c.lease))
	response, err := c.conn.commit(ctx, nil, clientv3.OpPut(key, c.Identity, clientv3.WithLease(c.lease)))
	if err != nil {
		return nil, err
	}
	return &Term{c.conn, key, response.Header.Revision, c.lease}, nil
}

// stand holds one place in the election for as long as it can, and returns why it left.
func (c *candidate) stand(ctx context.Context, term *Term) (why string) {
	ctx, cancel := context.WithCancel(ctx)
	var serving sync.WaitGroup
	stopServing := context.CancelFunc(nil)
	defer func() {
		cancel()
		// The place goes first, as a stalled serve may never return. A failure is retried in enter.
		_ = c.leave(ctx)
		serving.Wait()
	}()
	go func(lease clientv3.LeaseID) {
		// Only the key says whether the place is lost: a lease can outlive an outage.
		for c.conn.renew(ctx, lease); wait.For(ctx, retryPause); {
			c.conn.renew(ctx, lease)
		}
	}(c.lease)
	if c.Standing != nil {
		serving.Go(func() { c.Standing(ctx, term) })
	}

	var served chan struct{} // closed when serve has returned
	seen, lastSeen, outages := false, time.Now(), 0
	for v := c.view.Load(); ctx.Err() == nil; v = c.view.Load() {
		present := v.err == nil && v.candidates[term.key] == term.created
		if present {
			seen, lastSeen = true, time.Now()
		}
		switch {
		case c.Stalled():
			return "the daemon's loop has stalled"
		case !present && v.err == nil && seen:
			return "the lease ran out or the election key was deleted"
		case time.Since(lastSeen) > 2*c.TTL:
			return "etcd cannot be watched"
		}
		if stopServing != nil && (!present || v.outages != outages) {
			stopServing()
			stopServing = nil
		}
		if stopServing == nil && present && v.first(term) && finished(served) {
			serveCtx, stop := context.WithCancel(ctx)
			done := make(chan struct{})
			stopServing, served, outages = stop, done, v.outages
			serving.Go(func() {
				defer close(done)
				defer stop()
				c.serve(serveCtx, term)
			})
		}
		c.await(ctx, v)
	}
	return "stopping"
}

func finished(done chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return done == nil
	}
}

func (v *view) first(term *Term) bool {
	for _, created := range v.candidates {
		if created < term.created {
			return false
		}
	}
	return true
}
