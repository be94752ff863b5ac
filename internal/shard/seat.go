package shard

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/internal/wait"
)

// Where a store keeps the heartbeat's value, each probe needs a row or key of its own: a seat.
// A probe takes the first that no other is writing, so there are never more than have run at once.
const (
	// firstChecks is before how many heartbeats a new seat is looked at, in case two probes took it together.
	firstChecks = 5
	// abandonedAfter is the age of a stamp that no running probe can have made, even with another clock.
	abandonedAfter = 10 * time.Minute
)

// seat is one probe's. Only the call that writes changes it, and there is one of those at a time.
type seat struct {
	// A seat is free once its stamp has been seen to stand still for patience, and is older than lapse.
	patience, lapse time.Duration
	number          atomic.Int32
	// checks counts the heartbeats before which it is still to be looked at.
	checks atomic.Int32
	// own is the last stamp that this probe has tried to write.
	own atomic.Int64
}

func newSeat(t lag.Timing) *seat {
	s := &seat{patience: 5 * t.Interval, lapse: t.LongestPause() * 5 / 4}
	s.checks.Store(firstChecks)
	return s
}

func (s *seat) place() store.Seat { return store.Seat(s.number.Load()) }

// notice takes any reading. A later stamp of another probe's means that the seat may be shared.
func (s *seat) notice(r store.Reading) {
	const lately = 2 * time.Second
	own := store.Stamp(s.own.Load())
	if other, foreign := own.Other(r); foreign && own != 0 && own.Time().Sub(other.Time()) < lately {
		s.checks.CompareAndSwap(0, 1)
	}
}

// secure returns a seat on the primary that no other probe is writing, for the next stamp.
func (s *seat) secure(ctx context.Context, primary store.Node, next store.Stamp) store.Seat {
	// Another probe may have taken it while this one was held up or cut off. A late write of this one's would hide that until the other's next.
	if last := store.Stamp(s.own.Swap(int64(next))); last != 0 && next.Time().Sub(last.Time()) > s.lapse {
		s.checks.CompareAndSwap(0, 1)
		wait.For(ctx, s.patience/4)
	}
	if s.checks.Load() == 0 {
		return s.place()
	}
	s.checks.Add(-1)
	for range store.Seats {
		if !s.taken(ctx, primary, next) {
			break
		}
		s.number.Store((s.number.Load() + 1) % store.Seats)
		s.checks.Store(firstChecks)
	}
	return s.place()
}

// taken reports whether another probe's stamp is moving in the present seat. A read that fails leaves the write to say why.
func (s *seat) taken(ctx context.Context, primary store.Node, next store.Stamp) bool {
	read := func() (store.Reading, error) {
		ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
		defer cancel()
		return primary.Read(ctx, s.place())
	}
	first, err := read()
	other, foreign := next.Other(first)
	if err != nil || !foreign || next.Time().Sub(other.Time()) > abandonedAfter {
		return false
	}
	// Two probes that wait on each other must not stop waiting together, so each adds a time of its own.
	const looks = 10
	length := min(max(s.patience, s.lapse-next.Time().Sub(other.Time())), s.lapse)
	for range looks + next.Tag()%looks/2 {
		wait.For(ctx, length/looks)
		if again, err := read(); err != nil || again != first {
			return err == nil
		}
	}
	return false
}
