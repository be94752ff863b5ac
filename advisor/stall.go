package advisor

import (
	"sync/atomic"
	"time"
)

// origin lets a monotonic time be kept in an atomic.
var origin = time.Now()

// stage records how long one goroutine has been at its present piece of work.
type stage struct{ since atomic.Int64 }

func (s *stage) enter() { s.since.Store(int64(time.Since(origin)) + 1) }
func (s *stage) leave() { s.since.Store(0) }

func (s *stage) stuckFor(limit time.Duration) bool {
	since := s.since.Load()
	return since != 0 && time.Since(origin)-time.Duration(since) > limit
}

// stalled takes no lock, as the stall may be a deadlock.
func (a *Advisor) stalled() bool {
	limit := a.opts.StallAfter
	if a.notifying.stuckFor(limit) {
		return true
	}
	s := a.session.Load()
	if s == nil {
		return false
	}
	// One stuck worker is one bad shard. All of them is a stall.
	all := true
	for i := range s.quickWorkers {
		all = all && s.quickWorkers[i].stuckFor(limit)
	}
	for i := range s.writers {
		if s.writers[i].stuckFor(limit) {
			return true
		}
	}
	return all
}
