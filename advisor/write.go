package advisor

import (
	"context"
	"time"

	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

// batchSize is the most recommendations that are written at once.
const batchSize = 512

// failurePause is how long the writer rests after etcd refused a batch.
const failurePause = 250 * time.Millisecond

// gather adds to a batch whatever is ready. It waits for more only under a
// backlog, so a lone change goes at once and a flood goes in full batches.
func (s *session) gather(ready []*shard) []*shard {
	var patience <-chan time.Time
	for len(ready) < cap(ready) {
		select {
		case sh := <-s.outbox:
			ready = append(ready, sh)
			continue
		default:
		}
		if s.busy.Load() < int64(cap(s.outbox)) {
			break
		}
		if patience == nil {
			patience = time.After(10 * time.Millisecond)
		}
		select {
		case sh := <-s.outbox:
			ready = append(ready, sh)
		case <-patience:
			return ready
		}
	}
	return ready
}

func (s *session) write(ctx context.Context, busy *stage) {
	ready := make([]*shard, 0, batchSize)
	for lastFailure := ""; ; {
		select {
		case <-ctx.Done():
			return
		case sh := <-s.outbox:
			ready = append(ready[:0], sh)
		}
		busy.enter()
		if err := s.flush(ctx, s.gather(ready)); err == nil {
			lastFailure = ""
		} else if ctx.Err() == nil {
			s.metrics.writeErrors.Inc()
			if err.Error() != lastFailure {
				s.log.Warn("cannot write recommendations; retrying", "error", err)
			}
			lastFailure = err.Error()
			wait.For(ctx, failurePause)
		}
		busy.leave()
	}
}

func (s *session) flush(ctx context.Context, ready []*shard) error {
	writes, outcomes := make([]watch.Write, len(ready)), make([]*outcome, len(ready))
	for i, sh := range ready {
		outcomes[i] = sh.outcome
		writes[i] = watch.Write{Key: s.keys.Recommendation(sh.name), Value: sh.outcome.document, Delete: sh.outcome.document == ""}
	}
	revision, err := s.term.Write(ctx, writes...)

	s.mu.Lock()
	for _, sh := range ready {
		if err == nil {
			sh.writtenAt = revision
			s.release(sh)
		} else {
			// The shard is decided afresh, so what finally lands is current. If this
			// write did land after all, its echo is repaired like any other edit.
			sh.published = sh.outcome.replaces
			s.retry(sh)
		}
	}
	s.mu.Unlock()
	if err != nil {
		return err
	}

	s.metrics.writes.Add(float64(len(ready)))
	for i, done := range outcomes {
		if !done.causedAt.IsZero() {
			s.metrics.reaction.Observe(time.Since(done.causedAt).Seconds())
		}
		if done.document == "" {
			s.log.Info("recommendation removed", "shard", ready[i].name)
		} else if done.news != nil {
			done.news.log(ctx, s.log, ready[i].name)
		}
		for _, e := range done.events {
			e.Log(s.log, ready[i].name)
		}
	}
	return nil
}
