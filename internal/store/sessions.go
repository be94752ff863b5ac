package store

import (
	"sync"
	"time"
)

// SlotFreesIn is how long to wait before one more try at a login that met freshd's own limit of connections.
// Another daemon may be renewing its sessions at the same moment.
const SlotFreesIn = 200 * time.Millisecond

// Sessions holds a driver's pool of connections to one server, and lets a fresh pool take its place between calls.
type Sessions[P any] struct {
	open  func() (P, error)
	close func(P)

	mu      sync.Mutex
	current *generation[P]
	closed  bool
	closing sync.WaitGroup
}

type generation[P any] struct {
	pool  P
	calls sync.WaitGroup
}

// NewSessions takes the way to make a pool, which must not connect yet, and to close one.
func NewSessions[P any](open func() (P, error), closePool func(P)) (*Sessions[P], error) {
	pool, err := open()
	return &Sessions[P]{open: open, close: closePool, current: &generation[P]{pool: pool}}, err
}

// Use returns the present pool, which stays open until done is called.
func (s *Sessions[P]) Use() (pool P, done func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current.calls.Add(1)
	return s.current.pool, s.current.calls.Done
}

// Renew tries a login on a fresh pool, and reports whether that has taken the old one's place. It is what Node.Renew describes.
func (s *Sessions[P]) Renew(login func(P) error, cause func(error) Cause) (replaced bool, err error) {
	pool, err := s.open()
	if err != nil {
		return false, err
	}
	if err = login(pool); err != nil && cause(err) != Closing {
		s.close(pool)
		return false, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		s.close(pool)
		return false, err
	}
	s.retire(s.current)
	s.current = &generation[P]{pool: pool}
	return true, err
}

func (s *Sessions[P]) retire(old *generation[P]) {
	s.closing.Go(func() {
		old.calls.Wait()
		s.close(old.pool)
	})
}

// Close ends every session. A call that comes later fails.
func (s *Sessions[P]) Close() {
	s.mu.Lock()
	s.retire(s.current)
	s.current, s.closed = &generation[P]{pool: s.current.pool}, true
	s.mu.Unlock()
	s.closing.Wait()
}
