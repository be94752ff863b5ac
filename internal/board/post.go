package board

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe"
	"github.com/freshd/freshd/internal/publish"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/policy"
)

// Sight is one probe's word.
type Sight struct {
	Vision observe.Vision
	// Table is nil until there is one. Origin is the time of its instant 0.
	Table  *steer.Table
	Origin time.Time
	// Advice is what the table's plan came from, and Figures what pages show beside it.
	Advice  *policy.Routing
	Figures publish.Figures
}

func (s Sight) steers() bool { return s.Vision == observe.Seeing && s.Table.Steers() }

// Post is where one probe puts its word.
type Post struct {
	board *Board
	name  string
	sight atomic.Pointer[Sight]
	// alive is when the probe last ran, counted from opened.
	opened time.Time
	alive  atomic.Int64
	lags   atomic.Pointer[history.Lags]
	// charted is the edition that lags last took. Only the probe uses it.
	charted int

	changed atomic.Bool
	woken   chan struct{}
	// moved is closed and replaced when the horizon moves.
	moved atomic.Pointer[chan struct{}]
}

// Open makes a shard's post, in place of any that it has. It starts as Looking.
func (b *Board) Open(name string) *Post {
	p := &Post{board: b, name: name, opened: time.Now(), woken: make(chan struct{}, 1)}
	p.sight.Store(&Sight{Vision: observe.Looking})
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
	last := cmp.Or(p.sight.Swap(&s).Table, &steer.Table{})
	p.alive.Store(int64(time.Since(p.opened)))
	if s.steers() && s.Table.Edition != p.charted {
		p.charted = s.Table.Edition
		p.lags.Store(new(p.lags.Load().With(s.Table.Servers, time.Now())))
	}
	if last.Horizon.Until != s.Table.Horizon.Until {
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
	case time.Since(p.opened)-time.Duration(p.alive.Load()) > observe.GoodFor:
		return Sight{Vision: observe.Looking}
	}
	return *p.sight.Load()
}
