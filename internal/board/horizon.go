package board

import (
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer"
)

// Horizon is what a daemon's own probe can promise of a shard.
type Horizon struct {
	// Every write confirmed before Until is on each of the Servers. It is the zero time if Unknown says why there is none.
	Until   time.Time
	Unknown error
	Servers []Watermark
}

// Watermark is one server that a read can reach.
type Watermark struct {
	Name    string
	Primary bool
	Weight  int
	// Until is the zero time if it is not known.
	Until time.Time
	// Hold is what keeps it among them although it has no weight, or empty. It goes on from its name.
	Hold string
}

var (
	errNotProbed = errors.New("this daemon does not probe the shard")
	errBlind     = errors.New("this daemon cannot reach the shard's servers")
)

// Horizon returns a shard's. Its error is ErrNoShard or nil. What is stored in etcd is too old to stand in for a probe.
func (b *Board) Horizon(name string) (Horizon, error) {
	switch sight := b.sight(name); sight.Vision {
	case observe.Absent:
		if stored, _ := b.Shard(name); stored.Recommendation == "" && b.Current() == nil && !b.isElsewhere(name) {
			return Horizon{}, ErrNoShard
		}
		return Horizon{Unknown: errNotProbed}, nil
	case observe.Blind:
		return Horizon{Unknown: errBlind}, nil
	case observe.Looking:
		return Horizon{Unknown: ErrLooking}, nil
	default:
		return horizonOf(sight.Table, sight.Origin), nil
	}
}

// SecondsSince returns the horizon of a watermark. It rounds up, so that it never promises more than is so. It is nil for the zero time.
func SecondsSince(until, now time.Time) *float64 {
	if until.IsZero() {
		return nil
	}
	return new(math.Ceil(float64(now.Sub(until))/1e3) / 1e6)
}

// timeOf returns the zero time for clock.LongAgo.
func timeOf(at clock.Instant, origin time.Time) time.Time {
	if at == clock.LongAgo {
		return time.Time{}
	}
	return origin.Add(at.Sub(0))
}

func horizonOf(t *steer.Table, origin time.Time) Horizon {
	h := Horizon{Until: timeOf(t.Horizon.Until, origin)}
	if t.Horizon.Unknown != "" {
		h.Unknown = errors.New(t.Horizon.Unknown)
	}
	for _, s := range t.Servers {
		if s.Count.Counts() {
			h.Servers = append(h.Servers, Watermark{s.Name, s.Primary, s.Weight, timeOf(s.Watermark, origin), s.Hold()})
		}
	}
	return h
}

// Moved returns a channel that is closed when a shard's Until next changes. It is nil if the shard is not probed.
func (b *Board) Moved(name string) <-chan struct{} {
	if p := b.post(name); p != nil {
		return p.moved.wait()
	}
	return nil
}

// Probed returns the names of the shards that this daemon probes.
func (b *Board) Probed() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Sorted(maps.Keys(b.posts))
}

// Resting counts those of them whose probe is at rest.
func (b *Board) Resting() (count int) {
	for _, name := range b.Probed() {
		if b.sight(name).Resting {
			count++
		}
	}
	return count
}
