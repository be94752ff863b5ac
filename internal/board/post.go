package board

import (
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/steer/horizon"
	"github.com/freshd/freshd/policy"
)

// Vision says whether a probe's word can be taken.
type Vision int

// The visions.
const (
	// Absent is that of a shard which this daemon does not probe.
	Absent Vision = iota
	// Looking has not seen the servers since it started, or since it was held up.
	Looking
	Seeing
	// Blind has looked, and no server answers it.
	Blind
)

// Sight is one probe's word.
type Sight struct {
	Vision  Vision
	Routing *policy.Routing
	// Horizon is nil until there is one. Origin is the time of its instant 0.
	Horizon *horizon.Marks
	Origin  time.Time
}

// GoodFor is how long a Sight counts after its probe last showed that it runs.
const GoodFor = time.Second

// Post is where one probe puts its word.
type Post struct {
	board *Board
	name  string
	sight atomic.Pointer[Sight]
	// alive is when the probe last ran, counted from opened.
	opened time.Time
	alive  atomic.Int64
	lags   atomic.Pointer[history.Lags]

	changed atomic.Bool
	woken   chan struct{}
	// moved is closed and replaced when the horizon moves.
	moved atomic.Pointer[chan struct{}]
}

// Open makes a shard's post, in place of any that it has. It starts as Looking.
func (b *Board) Open(name string) *Post {
	p := &Post{board: b, name: name, opened: time.Now(), woken: make(chan struct{}, 1)}
	p.sight.Store(&Sight{Vision: Looking})
	p.lags.Store(&history.Lags{})
	p.moved.Store(new(make(chan struct{})))
	p.wake()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.posts[name] = p
	return p
}

// Close removes the post, unless another has taken its place.
func (p *Post) Close() {
	p.board.mu.Lock()
	defer p.board.mu.Unlock()
	if p.board.posts[p.name] == p {
		delete(p.board.posts, p.name)
	}
}

// Show says that the probe runs, and what it sees.
func (p *Post) Show(s Sight) {
	last := p.sight.Load()
	if *last != s {
		p.sight.Store(new(s))
	}
	if s.Routing != nil && s.Routing != last.Routing {
		p.lags.Store(new(p.lags.Load().With(s.Routing.Servers, time.Now())))
	}
	p.alive.Store(int64(time.Since(p.opened)))
	if s.Horizon != nil && (last.Horizon == nil || last.Horizon.Until != s.Horizon.Until) {
		close(*p.moved.Swap(new(make(chan struct{}))))
	}
}

func (p *Post) wake() {
	p.changed.Store(true)
	select {
	case p.woken <- struct{}{}:
	default:
	}
}

// Woken receives when Changed may have become true.
func (p *Post) Woken() <-chan struct{} { return p.woken }

// Changed reports whether what is stored for the shard may have changed since the last call.
func (p *Post) Changed() bool {
	select {
	case <-p.woken:
	default:
	}
	return p.changed.Swap(false)
}

// Lags returns what the daemon's own probe has lately seen of a shard's replicas.
func (b *Board) Lags(name string) history.Lags {
	if p := b.post(name); p != nil {
		return *p.lags.Load()
	}
	return nil
}

func (b *Board) post(name string) *Post {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.posts[name]
}

func (b *Board) sight(name string) Sight {
	p := b.post(name)
	switch {
	case p == nil:
		return Sight{}
	case time.Since(p.opened)-time.Duration(p.alive.Load()) > GoodFor:
		return Sight{Vision: Looking}
	}
	return *p.sight.Load()
}
