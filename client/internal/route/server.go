package route

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/client/fresh"
)

// shunFor is how long a server that has failed a read comes last.
const shunFor = time.Second

var causes = [...]fresh.Cause{fresh.ByWeight, fresh.ByOldWeight, fresh.ByPosition, fresh.Unproven, fresh.AfterMiss, fresh.AfterFailure}

// server is this process's own knowledge of one address.
type server[S any] struct {
	address string
	// pool is nil until it is used, and after it has been retired. opening guards each change.
	pool    atomic.Pointer[S]
	opening sync.Mutex
	closed  bool

	failed atomic.Pointer[time.Time]
	// used is set by each read, and cleared by the router, which then notes the time in lastUsed.
	used     atomic.Bool
	lastUsed time.Time

	asReplica, asPrimary [len(causes)]atomic.Uint64
}

// ErrClosed is the error of a call that comes after Close.
var ErrClosed = errors.New("fresh: the database is closed")

func (s *server[S]) open(d Driver[S]) (*S, error) {
	if !s.used.Load() {
		s.used.Store(true)
	}
	if pool := s.pool.Load(); pool != nil {
		return pool, nil
	}
	s.opening.Lock()
	defer s.opening.Unlock()
	if s.closed {
		return nil, ErrClosed
	}
	if s.pool.Load() == nil {
		pool, err := d.Open(s.address)
		if err != nil {
			return nil, Unreachable{err}
		}
		s.pool.Store(&pool)
	}
	return s.pool.Load(), nil
}

// retire takes the pool away, for the caller to close. It returns nil if there is none.
func (s *server[S]) retire(forGood bool) *S {
	s.opening.Lock()
	defer s.opening.Unlock()
	s.closed = s.closed || forGood
	return s.pool.Swap(nil)
}

func (s *server[S]) shunned(now time.Time) bool {
	failed := s.failed.Load()
	return failed != nil && now.Sub(*failed) < shunFor
}

func (s *server[S]) count(cause fresh.Cause, primary bool) {
	counts := &s.asReplica
	if primary {
		counts = &s.asPrimary
	}
	counts[slices.Index(causes[:], cause)].Add(1)
}

func (s *server[S]) appendCounts(all []fresh.Count) []fresh.Count {
	for i, cause := range causes {
		if reads := s.asReplica[i].Load(); reads > 0 {
			all = append(all, fresh.Count{Server: s.address, Cause: cause, Reads: reads})
		}
		if reads := s.asPrimary[i].Load(); reads > 0 {
			all = append(all, fresh.Count{Server: s.address, Primary: true, Cause: cause, Reads: reads})
		}
	}
	return all
}
