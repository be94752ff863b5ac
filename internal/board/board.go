// Package board holds the weights that a daemon gives out: those of its own probes while they
// can see, and otherwise those in etcd while that is current. It never gives old knowledge as current.
package board

import (
	"encoding/json"
	"errors"
	"slices"
	"sync"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Options connect a Board to what is stored.
type Options struct {
	// Shard returns what etcd holds, as a watch.Mirror does.
	Shard func(name string) (watch.Shard, int64)
	// Current returns why that may be out of date, and Writable why no daemon can add to it.
	Current, Writable func() error
}

// Board is safe for concurrent use.
type Board struct {
	Options
	mu    sync.Mutex
	posts map[string]*Post
	// stored holds the recommendations that have been asked about, and tailored the weights of single balancers.
	stored   map[string]parsed
	tailored map[string]map[string]Tailored
}

type parsed struct {
	document string
	routing  *policy.Routing
}

// Tailored is a shard's weights for one balancer.
type Tailored struct {
	Routing *policy.Routing
	// Unreachable are the servers that it has reported it cannot reach.
	Unreachable []string

	from   *policy.Routing
	report string
}

// New returns an empty Board.
func New(opts Options) *Board {
	return &Board{Options: opts, posts: map[string]*Post{}, stored: map[string]parsed{}, tailored: map[string]map[string]Tailored{}}
}

// Errors of Look.
var (
	ErrNoShard = errors.New("there is no such shard")
	ErrLooking = errors.New("this daemon has not looked at the shard since it started or was held up")
)

// View is a shard's weights, and whose word they are.
type View struct {
	// Routing is nil for a shard whose servers are not known. It must not be changed.
	Routing *policy.Routing
	// Own is true if the daemon's own probe gave the standings, and Blind if it has one that sees nothing.
	Own, Blind bool
}

// Look returns a shard's weights as they are now, or why they are not known.
func (b *Board) Look(name string) (View, error) {
	sight := b.sight(name)
	switch {
	case sight.Vision == Looking:
		return View{}, ErrLooking
	case sight.Vision == Seeing && sight.Routing != nil && sight.Routing.Probed && sight.Routing.Plan != nil:
		return View{Routing: sight.Routing, Own: true}, nil
	}
	if err := b.Current(); err != nil {
		return View{}, err
	}
	stored, _ := b.Shard(name)
	if stored.Recommendation == "" {
		return View{}, ErrNoShard
	}
	view := View{Routing: b.parse(name, stored.Recommendation), Blind: sight.Vision == Blind}
	// What an operator has stated stays true, but a probe's standings are good only while they can be rewritten.
	if err := b.Writable(); err != nil && view.Routing != nil && view.Routing.Probed {
		return View{}, err
	}
	return view, nil
}

// Own returns the weights that the daemon's own probe gives a shard, or nil.
func (b *Board) Own(name string) *policy.Routing {
	if b.sight(name).Vision != Seeing {
		return nil
	}
	if view, _ := b.Look(name); view.Own {
		return view.Routing
	}
	return nil
}

func (b *Board) parse(name, document string) *policy.Routing {
	b.mu.Lock()
	known := b.stored[name]
	b.mu.Unlock()
	if known.document == document {
		return known.routing
	}
	rec, _ := policy.ParseRecommendation(document) // one that cannot be read has no weights
	if rec.Routing != nil && rec.Routing.Plan == nil {
		rec.Routing = policy.Steer(rec.Routing, nil, policy.Inputs{}, nil) // an earlier release marks no fall-backs
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stored[name] = parsed{document, rec.Routing}
	return rec.Routing
}

// For returns a shard's weights for one balancer, given those for all.
func (b *Board) For(balancer, name string, all *policy.Routing) Tailored {
	stored, _ := b.Shard(name)
	at := slices.IndexFunc(stored.Balancers, func(report watch.Input) bool { return report.Key == balancer })
	if at < 0 {
		return Tailored{Routing: all}
	}
	b.mu.Lock()
	known := b.tailored[name][balancer]
	b.mu.Unlock()
	if known.from == all && known.report == stored.Balancers[at].Value {
		return known
	}
	var report policy.Balancer
	_ = json.Unmarshal([]byte(stored.Balancers[at].Value), &report) // one that cannot be read says nothing
	demand := inputs.Read(watch.Keys{}, name, inputs.WithoutSpec(stored), policy.Spec{}).Demand
	known = Tailored{policy.Steer(all, known.Routing, policy.Inputs{Demand: demand}, report.Unreachable), report.Unreachable, all, stored.Balancers[at].Value}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.tailored[name] == nil {
		b.tailored[name] = map[string]Tailored{}
	}
	b.tailored[name][balancer] = known
	return known
}

// Changed takes the mirror's changes, and wakes the probes of those shards.
func (b *Board) Changed(changes []watch.Change) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range changes {
		if c.OfRecommendation {
			delete(b.stored, c.Shard)
			delete(b.tailored, c.Shard)
		}
		if p := b.posts[c.Shard]; p != nil {
			p.wake()
		}
	}
}

// WakeAll tells every probe that something has changed for the whole daemon.
func (b *Board) WakeAll() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range b.posts {
		p.wake()
	}
}
