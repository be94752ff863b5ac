package advisor

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// A decision that overruns its lane's budget is abandoned and queued in the
// next lane, which has its own worker. So a costly shard delays only its like.
var laneBudgets = [...]time.Duration{20 * time.Millisecond, 500 * time.Millisecond, time.Minute}

// burstPause is how long a shard rests after its inputs outran a write.
const burstPause = 50 * time.Millisecond

// session is one unbroken spell of being active with a current mirror.
//
// A shard is in at most one place at a time: a lane, a worker, the outbox or
// a writer. Changes that arrive meanwhile only set a flag, so no queue grows
// past the number of shards however fast the inputs change.
type session struct {
	*Advisor
	term   *watch.Term
	outbox chan *shard

	quickWorkers []stage
	// With several batches in flight, etcd applies one while it syncs the next.
	writers [3]stage
	busy    atomic.Int64

	forecasts forecasts

	mu     sync.Mutex
	shards map[string]*shard
	lanes  [len(laneBudgets)]lane
	over   bool
}

type lane struct {
	queue []*shard
	ready *sync.Cond
}

type shard struct {
	name string

	// Guarded by session.mu.
	busy, dirty bool
	// dirtySince and dirtyRevision are of the first input change not yet decided.
	dirtySince    time.Time
	dirtyRevision int64
	timer         *time.Timer
	// published is the document last written or adopted, at writtenAt.
	published string
	writtenAt int64

	// Owned by whichever goroutine holds the shard while it is busy.
	lane    int8
	adopted bool
	sized   bool
	born    int64
	memory  policy.Memory
	outcome *outcome
}

// outcome is a decision on its way to etcd.
type outcome struct {
	// document is empty when the shard is gone.
	document string
	wakeAt   time.Time
	// causedAt is when the input change was seen, if there was one.
	causedAt time.Time
	// replaces is the published document to go back to if the write fails.
	replaces string
	// news is set when the status or pair changes.
	news *news
	// events are what happened to the servers.
	events []history.Event
}

func newSession(a *Advisor, term *watch.Term) *session {
	s := &session{
		Advisor: a, term: term, shards: map[string]*shard{}, forecasts: forecasts{shards: map[string]*sized{}},
		outbox: make(chan *shard, 2*batchSize), quickWorkers: make([]stage, max(2, runtime.GOMAXPROCS(0))),
	}
	for i := range s.lanes {
		s.lanes[i].ready = sync.NewCond(&s.mu)
	}
	return s
}

func (s *session) inherit(earlier map[string]*shard) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, old := range earlier {
		sh := s.shard(name)
		sh.born, sh.memory = old.born, old.memory
		s.touch(sh)
	}
}

func (s *session) run(ctx context.Context) {
	s.touchAll()
	var workers sync.WaitGroup
	for i := range s.quickWorkers {
		workers.Go(func() { s.work(ctx, 0, &s.quickWorkers[i]) })
	}
	for lane := 1; lane < len(s.lanes); lane++ {
		workers.Go(func() { s.work(ctx, lane, new(stage)) })
	}
	for i := range s.writers {
		workers.Go(func() { s.write(ctx, &s.writers[i]) })
	}
	workers.Go(func() { s.keepForecasts(ctx) })
	workers.Go(func() { s.sweepHistories(ctx) })

	<-ctx.Done()
	s.mu.Lock()
	s.over = true
	for _, sh := range s.shards {
		sh.stopTimer()
	}
	for i := range s.lanes {
		s.lanes[i].ready.Broadcast()
	}
	s.mu.Unlock()
	workers.Wait()
}

func (s *session) touchAll() {
	names := s.mirror.Names()
	slices.Sort(names) // etcd writes neighbouring keys faster
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range names {
		s.touch(s.shard(name))
	}
}

func (s *session) changed(changes []watch.Change) {
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.over {
		return
	}
	for _, c := range changes {
		sh := s.shard(c.Shard)
		switch {
		case !c.OfRecommendation:
			if sh.dirtySince.IsZero() {
				sh.dirtySince, sh.dirtyRevision = now, c.Revision
			}
		case c.Document != "" && c.Document == sh.published:
			sh.published = c.Document // the echo of a write; keep one copy, not two
			continue
		}
		s.touch(sh)
	}
}

// The methods below need s.mu.

func (s *session) shard(name string) *shard {
	sh := s.shards[name]
	if sh == nil {
		sh = &shard{name: name}
		s.shards[name] = sh
	}
	return sh
}

func (s *session) touch(sh *shard) {
	sh.dirty = true
	if !sh.busy {
		sh.busy = true
		s.busy.Add(1)
		s.enqueue(sh)
	}
}

func (s *session) enqueue(sh *shard) {
	sh.stopTimer()
	lane := &s.lanes[sh.lane]
	if sh.dirtyRevision != 0 && sh.dirtyRevision < sh.writtenAt {
		// The last write was out of date before it landed: this is a burst. Let it gather.
		sh.dirtyRevision = 0
		s.after(sh, burstPause, func() { s.enqueue(sh) })
		return
	}
	lane.queue = append(lane.queue, sh)
	lane.ready.Signal()
}

// after runs then, with s.mu held, unless the shard's timer is stopped first.
func (s *session) after(sh *shard, wait time.Duration, then func()) {
	if s.over {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if sh.timer == timer {
			then()
		}
	})
	sh.timer = timer
}

func (sh *shard) stopTimer() {
	if sh.timer != nil {
		sh.timer.Stop()
		sh.timer = nil
	}
}

// release ends a shard's turn, once etcd holds its outcome.
func (s *session) release(sh *shard) {
	done := sh.outcome
	sh.outcome = nil
	if sh.dirty {
		s.enqueue(sh)
		return
	}
	sh.busy = false
	s.busy.Add(-1)
	if done.document == "" {
		delete(s.shards, sh.name)
	} else if !done.wakeAt.IsZero() {
		s.after(sh, time.Until(done.wakeAt), func() { s.touch(sh) })
	}
}

// next waits for a shard in a lane. It returns nil when the session is over.
func (s *session) next(index int) *shard {
	lane := &s.lanes[index]
	for len(lane.queue) == 0 && !s.over {
		lane.queue = nil
		lane.ready.Wait()
	}
	if s.over {
		return nil
	}
	sh := lane.queue[0]
	lane.queue[0], lane.queue = nil, lane.queue[1:]
	return sh
}
