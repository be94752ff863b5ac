// Package memory stands in for etcd and the advisor, so that a source can be run once with neither.
package memory

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Fleet is a source.Mirror and a source.Writer, for keys with no prefix.
type Fleet struct {
	// Spec and Demand, which may be nil, are those of every shard.
	Spec   policy.Spec
	Demand *float64
	// With the zero Stability, the advice is always the optimum.
	Stability policy.Stability
	// Now is the clock; nil is the real one.
	Now func() time.Time
	// Changed, if set, is told of each shard that has been decided again.
	Changed func([]watch.Change)

	mu     sync.Mutex
	inputs map[string]map[string]string
	advice map[string]decided
	// others holds the keys that are no shard's inputs.
	others   map[string]string
	revision int64
}

type decided struct {
	policy.State
	document string
}

// Board returns one for the sources that run on this fleet.
func (f *Fleet) Board() *board.Board {
	never := func() error { return nil }
	b := board.New(board.Options{Shard: f.Shard, Current: never, Writable: never})
	f.Changed = b.Changed
	return b
}

// Write stores inputs, and decides their shards again, with any whose time to wake has come.
func (f *Fleet) Write(ctx context.Context, writes ...watch.Write) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.inputs == nil {
		f.inputs, f.advice, f.others = map[string]map[string]string{}, map[string]decided{}, map[string]string{}
	}
	due := map[string]bool{}
	for _, w := range writes {
		if name, isInput := f.store(w); isInput {
			due[name] = true
			f.revision++
		}
	}
	now := time.Now()
	if f.Now != nil {
		now = f.Now()
	}
	for name, last := range f.advice {
		if !last.WakeAt.IsZero() && !now.Before(last.WakeAt) {
			due[name] = true
		}
	}
	for name := range due {
		if err := f.decide(ctx, name, now); err != nil {
			return 0, err
		}
		if f.Changed != nil {
			f.Changed([]watch.Change{{Shard: name, OfRecommendation: true}})
		}
	}
	return f.revision, nil
}

func (f *Fleet) store(w watch.Write) (shard string, isInput bool) {
	into, key := f.others, w.Key
	if rest, found := strings.CutPrefix(w.Key, "shards/"); found {
		shard, key, isInput = strings.Cut(rest, "/")
		if f.inputs[shard] == nil {
			f.inputs[shard] = map[string]string{}
		}
		into = f.inputs[shard]
	}
	if w.Delete {
		delete(into, key)
	} else {
		into[key] = w.Value
	}
	return shard, isInput
}

func (f *Fleet) decide(ctx context.Context, name string, now time.Time) error {
	stored := f.stored(name)
	if !stored.HasInputs() || len(inputs.Parts(stored)) > 0 {
		delete(f.advice, name)
		return nil
	}
	in := inputs.Read(watch.Keys{}, name, stored, policy.Spec{})
	in.Spec, in.SpecKey = in.Spec.Over(f.Spec), ""
	if f.Demand != nil {
		in.Demand = f.Demand
	}
	next, err := policy.Decide(ctx, f.advice[name].State, in, f.Stability, now)
	if err != nil {
		return err
	}
	document, err := next.Recommendation.AppendJSON(nil)
	f.advice[name] = decided{next, string(document)}
	return err
}

// Get returns a key that is no shard's input.
func (f *Fleet) Get(_ context.Context, key string) (value string, found bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	value, found = f.others[key]
	return value, found, nil
}

func (f *Fleet) stored(name string) (s watch.Shard) {
	for _, key := range slices.Sorted(maps.Keys(f.inputs[name])) {
		s.Inputs = append(s.Inputs, watch.Input{Key: key, Value: f.inputs[name][key]})
	}
	folder := watch.Keys{}.Balancer(name, "")
	for _, key := range slices.Sorted(maps.Keys(f.others)) {
		if id, isReport := strings.CutPrefix(key, folder); isReport {
			s.Balancers = append(s.Balancers, watch.Input{Key: id, Value: f.others[key]})
		}
	}
	return s
}

// Shard returns a shard's inputs and recommendation.
func (f *Fleet) Shard(name string) (watch.Shard, int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.stored(name)
	s.Recommendation = f.advice[name].document
	return s, f.revision
}

// Names returns the shards that have advice, sorted.
func (f *Fleet) Names() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Sorted(maps.Keys(f.advice))
}

// Advice returns every recommendation, by name.
func (f *Fleet) Advice() (all []policy.Recommendation) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(f.advice)) {
		all = append(all, f.advice[name].Recommendation)
	}
	return all
}
