package policy

import (
	"context"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/model"
)

func durationOf(seconds float64) time.Duration {
	return time.Duration(min(max(seconds, 0), neverFresh)*float64(time.Second) + 0.5)
}

// judged returns the spec's servers, with a standing for each whose present lag is stated. A probe gives its own theirs.
func judged(ctx context.Context, spec Spec) []server {
	limits := standing.Limits{PauseAfter: durationOf(spec.pauseAfter()), EjectAfter: durationOf(spec.ejectAfter())}
	servers := slices.Clone(spec.servers.value)
	for i := range servers {
		s := &servers[i]
		if s.state != Serving || s.watched || s.lag == nil {
			continue
		}
		facts := standing.Facts{
			Progress: standing.Progress{Proven: true, Arrival: durationOf(*s.lag), Usual: durationOf(s.usualLag(ctx, spec))},
			Shard:    standing.Shard{PrimaryStarted: clock.LongAgo},
		}
		verdict := standing.Judge(standing.Standing{State: standing.Serving}, facts, limits, 0)
		s.paused, s.cause = verdict.State == standing.Paused, verdict.Cause
		if verdict.State == standing.Ejected {
			s.state = Behind
		}
	}
	return servers
}

// usualLag is the median of a stated delay. With none, the present lag is all that is known.
func (s server) usualLag(ctx context.Context, spec Spec) float64 {
	system := spec.singlePrimarySystem()
	if s.delay == nil || system.CommitBase+system.WriteInterval == 0 {
		return *s.lag
	}
	return model.NewPool(ctx, system, []*model.Delay{&s.delay.Delay}).LagQuantile(0, 0.5)
}
