package source

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/wait"
)

// longestHandover bounds how long a probe that has been replaced steers while its successor looks at the servers.
const longestHandover = 10 * time.Second

// succession lets a probe start beside the one that it replaces, as a standby daemon's would. So a reload leaves no shard unsteered.
type succession struct {
	// waiting is true until the one that it replaces has stopped.
	waiting atomic.Bool
	mu      sync.Mutex
	// posts is nil until it has opened one.
	posts []*board.Post
}

// hasLooked reports whether the source has looked at every shard that it has found.
func (s *succession) hasLooked() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.posts != nil && !slices.ContainsFunc(s.posts, (*board.Post).Looking)
}

// Open makes a post for one of the source's shards.
func (p *Publisher) Open(shard string) *board.Post {
	post, s := p.Board.Open(shard), p.succession
	s.mu.Lock()
	defer s.mu.Unlock()
	s.posts = append(slices.DeleteFunc(s.posts, (*board.Post).Closed), post)
	return post
}

// Term is the daemon's, or 0 while the source that this one replaces still writes.
func (p *Publisher) Term() int {
	if p.succession.waiting.Load() {
		return 0
	}
	return p.Set.Term()
}

// Counts is the daemon's, but false while that source still counts.
func (p *Publisher) Counts() bool { return p.Set.Counts() && !p.succession.waiting.Load() }

// handOver stops a probe once its successor can steer.
func (s *Set) handOver(ctx context.Context, old, successor running, stopping *sync.WaitGroup) {
	ctx, cancel := context.WithTimeout(ctx, longestHandover)
	defer cancel()
	for !successor.hasLooked() && wait.For(ctx, 20*time.Millisecond) {
		continue
	}
	stopAll([]running{old}, stopping)
	successor.waiting.Store(false)
	s.Board.WakeAll()
	nudge(s.reloads) // the old one may have written its state since the reload
}
