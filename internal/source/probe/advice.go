package probe

import (
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/policy"
)

// advice is what the machine needs to know of the shard's recommendation.
type advice struct {
	// inUse is how many replicas clients ask, or 0 if that is not known.
	inUse, readSize int
	// fanOutMatters is true where demand that is wrongly divided would change the advice.
	fanOutMatters bool
	// routing is nil, and the two times 0, until there is advice on the servers.
	routing                *policy.Routing
	ejectAfter, pauseAfter time.Duration
	limits                 history.Limits
	published              time.Time
}

// newAdvice takes the pair that the cluster applies, which may be the zero one.
func (c Config) newAdvice(rec policy.Recommendation, applied policy.Pair) advice {
	a := advice{inUse: applied.ReadSize, readSize: rec.ReadSize, routing: rec.Routing, limits: history.LimitsOf(rec), published: rec.UpdatedAt}
	if a.inUse == 0 && c.followsAdvice {
		a.inUse = a.readSize
	}
	a.fanOutMatters = rec.ReadSize > 1 && rec.MaxDemand > 0 && !a.byWeights()
	if a.routing != nil {
		a.ejectAfter, a.pauseAfter = duration(a.routing.EjectAfter), duration(a.routing.PauseAfter)
	}
	return a
}

func duration(s policy.Seconds) time.Duration {
	return time.Duration(min(max(float64(s), 0), neverFresh.Seconds()) * float64(time.Second))
}

func (a advice) byWeights() bool { return a.routing != nil && a.routing.Requested }

// share returns the part of all reads that a server gets by its weight.
func (a advice) share(address string) float64 {
	if !a.routing.HasWeights() {
		return 0
	}
	own, total := 0, 0
	for _, s := range a.routing.Servers {
		total += s.Weight
		if s.Name == address {
			own = s.Weight
		}
	}
	return float64(own) / float64(total)
}

// silenceLimit is how long a server may fail before anything is concluded.
func (a advice) silenceLimit() time.Duration { return min(max(a.ejectAfter, time.Second), time.Minute) }
