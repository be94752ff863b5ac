package watch

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/freshd/freshd/internal/parse/text"
)

// Change says that one of a shard's keys changed.
type Change struct {
	Shard    string
	Revision int64
	// OfRecommendation is false for an input. Document is then empty, as it is
	// for a recommendation that was deleted.
	OfRecommendation bool
	Document         string
}

// MirrorOptions configures a Mirror. The callbacks come from one goroutine, and
// hold up the mirror while they run.
type MirrorOptions struct {
	Logger *slog.Logger
	// Changed is called once the mirror shows the changes.
	Changed func([]Change)
	// Listed is called after every full read of the prefix.
	Listed func()
	// Resync is how often to read the prefix afresh, in case etcd lost an event.
	// It defaults to 15 minutes.
	Resync time.Duration
}

// Mirror is an in-memory copy of everything under the prefix.
type Mirror struct {
	conn *Conn
	opts MirrorOptions

	mu      sync.RWMutex
	fleet   *fleet
	listing *fleet // only the following goroutine touches it

	// view needs no lock, so that the election can act when all else is stuck.
	view atomic.Pointer[view]
}

// view is the mirror's health and its sight of the election. It is immutable.
type view struct {
	err error
	// outages counts the times that the mirror has stopped being current.
	outages    int
	candidates map[string]int64
	replaced   chan struct{}
}

// NewMirror returns a mirror that is empty until it runs.
func NewMirror(conn *Conn, opts MirrorOptions) *Mirror {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	m := &Mirror{conn: conn, opts: opts, fleet: newFleet()}
	m.view.Store(&view{err: errors.New("etcd at " + conn.address + " has not been read yet"), replaced: make(chan struct{})})
	return m
}

// Run keeps the mirror current until ctx ends, through any outage.
func (m *Mirror) Run(ctx context.Context) {
	m.conn.follow(ctx, under(m.conn.keys.prefix), cadence{time.Second, cmp.Or(m.opts.Resync, 15*time.Minute)}, m)
	m.publish(errors.New("the mirror has stopped"))
}

// Err returns nil while the mirror is current, and otherwise why it is not.
func (m *Mirror) Err() error { return m.view.Load().err }

// Shard returns a copy of one shard, and the revision that the mirror has reached.
func (m *Mirror) Shard(name string) (shard Shard, revision int64) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if e := m.fleet.shards[name]; e != nil {
		shard = e.Shard
		shard.Inputs = slices.Clone(shard.Inputs)
	}
	return shard, m.fleet.revision
}

// Names returns every shard that has a key of any kind, in no order.
func (m *Mirror) Names() []string {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.AppendSeq(make([]string, 0, len(m.fleet.shards)), maps.Keys(m.fleet.shards))
}

func (m *Mirror) publish(err error) {
	old := m.view.Load()
	next := &view{err, old.outages, maps.Clone(m.fleet.candidates), make(chan struct{})}
	if err != nil && old.err == nil {
		next.outages++
	}
	m.view.Store(next)
	close(old.replaced)
}

func (m *Mirror) begin() { m.listing = newFleet() }

func (m *Mirror) page(kvs []*mvccpb.KeyValue) {
	var misnamed []*mvccpb.KeyValue
	for _, kv := range kvs {
		if _, what := m.listing.apply(m.conn.keys.prefix, kv, false, m.fleet); what == onMisnamed {
			misnamed = append(misnamed, kv)
		}
	}
	m.complain(misnamed)
}

func (m *Mirror) listed(revision int64) {
	m.listing.revision = revision
	changes := m.listing.succeed(m.fleet)
	m.mu.Lock()
	m.fleet, m.listing = m.listing, nil
	m.mu.Unlock()
	m.notify(changes)
	if m.opts.Listed != nil {
		m.opts.Listed()
	}
	wasCurrent := m.Err() == nil
	m.publish(nil)
	if !wasCurrent {
		m.opts.Logger.Info("watching etcd", "endpoints", m.conn.address, "prefix", m.conn.keys.prefix, "shards", len(m.fleet.shards), "revision", revision)
	}
}

func (m *Mirror) changed(events []*mvccpb.Event) {
	changes := make([]Change, 0, len(events))
	var misnamed []*mvccpb.KeyValue
	election := false
	m.mu.Lock()
	for _, e := range events {
		deleted := e.Type == mvccpb.DELETE
		m.fleet.revision = e.Kv.ModRevision
		switch shard, what := m.fleet.apply(m.conn.keys.prefix, e.Kv, deleted, m.fleet); {
		case what == onRecommendation && !deleted:
			changes = append(changes, Change{shard, e.Kv.ModRevision, true, m.fleet.shards[shard].Recommendation})
		case what == onRecommendation, what == onInput:
			changes = append(changes, Change{Shard: shard, Revision: e.Kv.ModRevision, OfRecommendation: what == onRecommendation})
		case what == onElection:
			election = true
		case what == onMisnamed && !deleted:
			misnamed = append(misnamed, e.Kv)
		}
	}
	m.mu.Unlock()
	m.notify(changes)
	if election {
		m.publish(nil)
	}
	m.complain(misnamed)
}

func (m *Mirror) notify(changes []Change) {
	if len(changes) > 0 && m.opts.Changed != nil {
		m.opts.Changed(changes)
	}
}

func (m *Mirror) complain(misnamed []*mvccpb.KeyValue) {
	if len(misnamed) > 0 {
		m.opts.Logger.Warn("ignoring keys that are not shards/NAME/INPUT with a name of 1 to 128 letters, digits, dots, hyphens or underscores",
			"count", len(misnamed), "first", text.ClipTo(string(misnamed[0].Key), 256))
	}
}

func (m *Mirror) lost(err error) {
	repeated := m.Err() != nil && m.Err().Error() == err.Error()
	m.listing = nil
	m.publish(err)
	if !repeated {
		m.opts.Logger.Warn("the view of etcd is not current; retrying", "error", err)
	}
}
