package shard

import (
	"time"

	"github.com/freshd/freshd/internal/publish"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/policy"
)

// Advice is what the slow loop and the operator have stored for a shard.
type Advice struct {
	// Recommendation is the zero one while there is none.
	Recommendation policy.Recommendation
	// Inputs lacks the spec and the measurement.
	Inputs policy.Inputs
	// Believed is true while a stored measurement still counts.
	Believed bool
	// Size is that of the stored recommendation, in bytes.
	Size int
	// Term numbers the spells in which this daemon stores the shard. It is 0 while another does.
	Term int
	// Current is true while what is stored can be kept up to date, and this daemon sees it.
	Current bool
	// NewestProber rises when another daemon begins to probe the shard.
	NewestProber int64
}

// readSizeInUse returns how many replicas clients ask, or 0 if that is not known.
func (a Advice) readSizeInUse(clientsFollow bool) int {
	switch {
	case a.Inputs.Applied != nil:
		return a.Inputs.Applied.ReadSize
	case clientsFollow:
		return a.Recommendation.ReadSize
	}
	return 0
}

func (a Advice) byWeights() bool {
	return a.Recommendation.Routing != nil && a.Recommendation.Routing.Requested
}

// fanOutMatters reports whether a demand that is wrongly divided would change the advice.
func (a Advice) fanOutMatters() bool {
	return a.Recommendation.ReadSize > 1 && a.Recommendation.MaxDemand > 0 && !a.byWeights()
}

func (a Advice) plan(warmUp time.Duration) *steer.Plan {
	plan := publish.Plan(a.Recommendation.Routing, a.Inputs)
	plan.Limits.WarmUp, plan.Current, plan.Standby = warmUp, a.Current, a.Term == 0
	return plan
}

// tightestTarget returns the shortest of the targets above 0, or 0.
func (a Advice) tightestTarget() (tightest time.Duration) {
	t := a.Recommendation.Target
	for _, target := range []policy.Seconds{t.MeanAge, t.MeanLag, t.TailAge, t.TailLag} {
		if length := publish.Duration(target); length > 0 && (tightest == 0 || length < tightest) {
			tightest = length
		}
	}
	return tightest
}
