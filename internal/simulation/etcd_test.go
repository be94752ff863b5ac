package simulation

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/source/memory"
	"github.com/freshd/freshd/watch"
)

// health is how the simulated etcd is.
type health string

const (
	well health = "well"
	slow health = "slow"
	full health = "full"
	away health = "away"
)

const (
	// The times that a daemon takes to notice an etcd that is away or full, and that a dead one keeps its place.
	noticeAway  = 3500 * ms
	noticeFull  = 2 * time.Second
	electionTTL = 5 * time.Second
	slowTrip    = 500 * ms
)

var (
	errAway = errors.New("etcd does not answer")
	errFull = errors.New("etcd is full")
)

// etcd is the stored keys, with an advisor that decides at every write.
type etcd struct {
	fleet *memory.Fleet

	mu     sync.Mutex
	health health
	since  time.Time
	// holder is the daemon that may write. Its place lapses at a time, unless that is zero.
	holder *daemon
	lapses time.Time
	// puts counts the writes by the last part of their keys, and bytes all that they held.
	puts  map[string]int
	bytes int
}

func (e *etcd) become(h health) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.health, e.since = h, time.Now()
}

// hasBeen reports whether it has had a health for some time.
func (e *etcd) hasBeen(h health, length time.Duration) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.health == h && time.Since(e.since) >= length
}

func (e *etcd) takesWrites() bool { return e.hasBeen(well, 0) || e.hasBeen(slow, 0) }

// travel is one call's way there.
func (e *etcd) travel(ctx context.Context, from *daemon) error {
	from.await(ctx, ms+from.skew)
	if e.hasBeen(slow, 0) {
		from.await(ctx, slowTrip)
	}
	if e.hasBeen(away, 0) {
		from.await(ctx, 3*time.Second)
		return errAway
	}
	return ctx.Err()
}

func (e *etcd) write(ctx context.Context, from *daemon, writes []watch.Write) (int64, error) {
	if len(writes) == 0 {
		return 0, nil
	}
	if err := e.travel(ctx, from); err != nil {
		return 0, err
	}
	e.mu.Lock()
	isFull, isDeposed := e.health == full, e.holder != from
	e.mu.Unlock()
	switch {
	case isFull:
		return 0, errFull
	case isDeposed:
		return 0, watch.ErrDeposed
	}
	return e.commit(ctx, writes)
}

// commit makes writes with no fence.
func (e *etcd) commit(ctx context.Context, writes []watch.Write) (int64, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	before, _ := e.fleet.Shard("a")
	revision, err := e.fleet.Write(ctx, writes...)
	for _, w := range writes {
		e.puts[w.Key[strings.LastIndex(w.Key, "/")+1:]]++
		e.bytes += len(w.Key) + len(w.Value)
	}
	if after, _ := e.fleet.Shard("a"); after.Recommendation != before.Recommendation {
		e.puts["recommendation"]++
		e.bytes += len(after.Recommendation)
	}
	return revision, err
}

// elect gives the place to the first daemon that runs, once it is free. It returns who has it.
func (e *etcd) elect(daemons []*daemon) *daemon {
	open := e.takesWrites()
	e.mu.Lock()
	defer e.mu.Unlock()
	switch h := e.holder; {
	case h == nil:
	case h.running() && !h.frozen.Load():
		e.lapses = time.Time{}
	case e.lapses.IsZero():
		e.lapses = time.Now().Add(electionTTL)
	case time.Now().After(e.lapses):
		e.holder = nil
	}
	if at := slices.IndexFunc(daemons, (*daemon).awake); e.holder == nil && open && at >= 0 {
		e.holder, e.lapses = daemons[at], time.Time{}
	}
	return e.holder
}

func (e *etcd) resign(d *daemon) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.holder == d {
		e.holder = nil
	}
}
