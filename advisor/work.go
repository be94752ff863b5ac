package advisor

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/publish"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// laneBytes is the most input that each lane but the last will parse, as
// parsing cannot be abandoned halfway.
var laneBytes = [...]int{16 << 10, 256 << 10}

func (s *session) work(ctx context.Context, lane int, busy *stage) {
	for {
		s.mu.Lock()
		sh := s.next(lane)
		if sh == nil {
			s.mu.Unlock()
			return
		}
		sh.outcome = &outcome{causedAt: sh.dirtySince}
		sh.dirty, sh.dirtySince, sh.dirtyRevision = false, time.Time{}, 0
		published, writtenAt := sh.published, sh.writtenAt
		s.mu.Unlock()

		busy.enter()
		s.turn(ctx, sh, published, writtenAt)
		busy.leave()
	}
}

// turn decides one shard and passes it on: to the writer, to a slower lane, or back to rest.
func (s *session) turn(ctx context.Context, sh *shard, published string, writtenAt int64) {
	stored, revision := s.mirror.Shard(sh.name)
	// Until the mirror shows the last write, etcd is taken to hold it.
	inEtcd, exists := published, published != ""
	if revision >= writtenAt {
		inEtcd, exists = stored.Recommendation, stored.RecommendationRevision != 0
	}
	if !sh.adopted {
		published, sh.adopted = inEtcd, true
	}
	if sh.born != 0 && sh.born != stored.Born {
		published, sh.memory = "", policy.Memory{}
	}
	sh.born = stored.Born

	finished := !stored.HasInputs() || len(inputs.Parts(stored)) > 0 || s.advise(ctx, sh, stored, published)
	document := sh.outcome.document
	if finished && document == "" && sh.sized {
		s.forecasts.decided(sh.name, nil)
	}
	s.mu.Lock()
	switch {
	case !finished:
		sh.published = published
		s.retry(sh)
	case document == inEtcd && exists == (document != ""):
		sh.published = inEtcd
		s.release(sh)
	default:
		// Set now, so that the write's echo is known even if it comes before the reply.
		sh.published, sh.outcome.replaces = document, published
		s.mu.Unlock()
		select {
		case s.outbox <- sh:
		case <-ctx.Done():
		}
		return
	}
	s.mu.Unlock()
}

// retry queues a shard whose turn came to nothing. It needs s.mu.
func (s *session) retry(sh *shard) {
	if caused := sh.outcome.causedAt; !caused.IsZero() {
		sh.dirtySince = caused
	}
	sh.dirty = true
	s.release(sh)
}

// advise fills in the shard's outcome, or moves it to a slower lane and returns false.
func (s *session) advise(ctx context.Context, sh *shard, stored watch.Shard, published string) bool {
	size := 0
	for _, in := range stored.Inputs {
		size += len(in.Key) + len(in.Value)
	}
	if int(sh.lane) < len(laneBytes) && size > laneBytes[sh.lane] {
		sh.lane++
		return false
	}

	last := policy.State{Memory: sh.memory}
	if published != "" {
		last.Recommendation, _ = policy.ParseRecommendation(published) // one that cannot be read is replaced
	}
	began := time.Now()
	budget, cancel := context.WithTimeout(ctx, laneBudgets[sh.lane])
	next, document, err := s.attempt(budget, sh.name, last, func() policy.Inputs {
		in := s.inputs(sh.name, stored)
		in.Forecast = s.forecasts.observe(sh, in)
		return in
	})
	cancel()
	if errors.Is(err, context.DeadlineExceeded) {
		if int(sh.lane) < len(laneBudgets)-1 {
			sh.lane++
			return false
		}
		err = fmt.Errorf("it was not solved within %v", laneBudgets[sh.lane])
	}
	if ctx.Err() != nil {
		return false
	}
	if err != nil {
		fault := policy.Fault{Key: s.keys.Input(sh.name, watch.Spec), Err: err, InSpec: true}
		next, document, _ = s.attempt(ctx, sh.name, last, func() policy.Inputs {
			in := s.inputs(sh.name, inputs.WithoutSpec(stored))
			in.Faults = []policy.Fault{fault}
			return in
		})
		if document == "" {
			document = published
		}
	}
	for took := time.Since(began); sh.lane > 0 && took < laneBudgets[sh.lane-1]/2 && size <= laneBytes[sh.lane-1]; {
		sh.lane--
	}

	if sh.sized && next.Recommendation.Sizing != nil {
		s.forecasts.decided(sh.name, next.Recommendation.Sizing)
	}
	s.metrics.decisions.Inc()
	sh.memory, sh.outcome.document, sh.outcome.wakeAt = next.Memory, document, next.WakeAt
	sh.outcome.news = newsOf(last.Recommendation, next.Recommendation)
	if routing := next.Recommendation.Routing; routing != nil && !routing.Probed { // a probe logs its own, as they happen
		sh.outcome.events, _ = history.Changes(publish.Table(last.Recommendation.Routing, nil), publish.Table(routing, nil), began)
	}
	return true
}

// recoverFrom, when deferred, turns a panic into an error, so that one shard cannot bring down the rest.
func (s *session) recoverFrom(shard string, err *error) {
	if p := recover(); p != nil {
		s.metrics.panics.Inc()
		s.log.Error("internal error", "shard", shard, "panic", p, "stack", string(debug.Stack()))
		*err = errors.New("freshd met an internal error on this shard; its log has the details")
	}
}

func (s *session) attempt(ctx context.Context, name string, last policy.State, gather func() policy.Inputs) (next policy.State, document string, err error) {
	defer s.recoverFrom(name, &err)
	if next, err = s.decide(ctx, last, gather(), s.settings.Load().Stability, time.Now()); err != nil {
		return last, "", err
	}
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer, err = next.Recommendation.AppendJSON((*buffer)[:0])
	return next, string(*buffer), err
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}
