// Package steward keeps one daemon's record in etcd, and has its sources do the duties that follow from all the records.
package steward

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/internal/duty"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

const (
	lookEvery = 200 * time.Millisecond
	// settlesIn is how long a new probe takes to know its distance, and the last to write its history for it.
	settlesIn = 2 * time.Second
	// leaveFor bounds how long a daemon that is stopping waits for its successors.
	leaveFor = 10 * time.Second
)

// Mirror is the daemons in etcd, as a watch.Mirror gives them.
type Mirror interface {
	Err() error
	Daemons() []watch.Daemon
}

// Steward is safe for concurrent use.
type Steward struct {
	mirror  Mirror
	sources *source.Set
	log     *slog.Logger
	// place is nil while the daemon has none in the election.
	place   atomic.Pointer[watch.Term]
	leaving atomic.Bool
	// left is closed once it is leaving and owes no shard.
	left    chan struct{}
	hasLeft func()
	roll    atomic.Pointer[duty.Roll]

	// The rest belongs to Run. stored is what the roll was read from.
	own    duty.Daemon
	stored []watch.Daemon
	duties duty.Duties
}

// New takes the daemon's record without its shards. Where only some daemons are to probe each, the sources wait to be told.
func New(own duty.Record, mirror Mirror, sources *source.Set, log *slog.Logger) *Steward {
	s := &Steward{mirror: mirror, sources: sources, log: log, left: make(chan struct{}), own: duty.Daemon{Record: own}}
	s.hasLeft = sync.OnceFunc(func() { close(s.left) })
	s.roll.Store(&duty.Roll{})
	if own.Probers > 0 {
		s.duties.Elsewhere = map[string]bool{}
		for shard := range sources.Status() {
			s.duties.Elsewhere[shard] = true
		}
		sources.Assign(s.duties, nil)
	}
	return s
}

// Roll returns the daemons as they were last seen in etcd.
func (s *Steward) Roll() duty.Roll { return *s.roll.Load() }

// Stand notes the daemon's place in the election, until ctx ends.
func (s *Steward) Stand(ctx context.Context, place *watch.Term) {
	s.place.Store(place)
	<-ctx.Done()
	s.place.Store(nil)
}

// Leave returns once others steer the shards that this daemon alone would leave short, or when that cannot be had.
func (s *Steward) Leave(ctx context.Context) {
	s.leaving.Store(true)
	select {
	case <-s.left:
	case <-ctx.Done():
	case <-time.After(leaveFor):
		s.log.Warn("stopping, although no other daemon has taken over some shards")
	}
}

// Run works until ctx ends. Without etcd the daemon keeps the shards that it has.
func (s *Steward) Run(ctx context.Context) {
	var announcing sync.WaitGroup
	defer announcing.Wait()
	announcements := make(chan announcement, 1)
	announcing.Go(func() { announce(ctx, announcements) })
	defer close(announcements)
	for live := true; live; live = wait.For(ctx, lookEvery) {
		place, leaving := s.place.Load(), s.leaving.Load()
		isCurrent := s.mirror.Err() == nil
		if isCurrent {
			s.decide(place, leaving)
		}
		if !isCurrent || place == nil {
			s.sources.Assign(s.duties, nil)
		} else {
			s.sources.Assign(s.duties, place)
			offer(announcements, announcement{place, s.own.Record})
		}
		if leaving && (!isCurrent || s.duties.Owes == 0) {
			s.hasLeft()
		}
	}
}

func (s *Steward) decide(place *watch.Term, leaving bool) {
	was := s.own
	s.own.ID, s.own.Leaving, s.own.Shards = "", leaving, s.probes()
	if place != nil {
		s.own.ID = place.ID()
	}
	stored := s.mirror.Daemons()
	if !slices.Equal(stored, s.stored) {
		s.stored = stored
		s.roll.Store(new(duty.ReadRoll(stored)))
	} else if was.ID == s.own.ID && was.Leaving == leaving && maps.Equal(was.Shards, s.own.Shards) {
		return
	}
	s.duties = duty.Decide(s.Roll(), s.own)
}

// probes returns how the probes fare now. A round trip stays as announced until it has clearly moved.
func (s *Steward) probes() map[string]duty.Probe {
	probes := s.sources.Status()
	for shard, p := range probes {
		if !p.Runs() {
			continue
		}
		last := s.own.Shards[shard]
		if !duty.ClearlyLonger(last.RoundTrip, p.RoundTrip) && !duty.ClearlyLonger(p.RoundTrip, last.RoundTrip) {
			p.RoundTrip = last.RoundTrip
		}
		p.Since = cmp.Or(last.Since, time.Now().UnixMilli())
		if time.Since(time.UnixMilli(p.Since)).Abs() < settlesIn {
			p.State = duty.Looking
		}
		p.Claims = s.duties.Claims[shard]
		probes[shard] = p
	}
	return probes
}
