package shard

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/steer/standing"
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
	// Term numbers the spells in which this daemon is the active one. It is 0 on a standby.
	Term int
	// Current is true while what is stored can be kept up to date, and this daemon sees it.
	Current bool
}

// limits returns the thresholds in force.
func (a Advice) limits(warmUp time.Duration) standing.Limits {
	limits := standing.Limits{WarmUp: warmUp}
	if r := a.Recommendation.Routing; r != nil {
		limits.PauseAfter, limits.EjectAfter = duration(r.PauseAfter), duration(r.EjectAfter)
	}
	return limits
}

func duration(s policy.Seconds) time.Duration {
	return time.Duration(min(max(float64(s), 0), standing.NeverFresh.Seconds()) * float64(time.Second))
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

// withSecondOpinion gives a replica that a standby cannot judge the standing that the active daemon has just stored for it.
func (a Advice) withSecondOpinion(own *policy.Live) *policy.Live {
	if own == nil || a.Term != 0 || !a.Current || a.Inputs.Live == nil {
		return own
	}
	live := *own
	live.Servers = slices.Clone(own.Servers)
	for i, s := range live.Servers {
		at := slices.IndexFunc(a.Inputs.Live.Servers, func(other policy.LiveServer) bool { return other.Name == s.Name && other.Primary == s.Primary })
		if at >= 0 && (s.Unmeasured || s.State == policy.Warming) && !a.Inputs.Live.Servers[at].Unmeasured {
			live.Servers[i] = a.Inputs.Live.Servers[at]
		}
	}
	return &live
}

// storedServers returns those of the active daemon's advice, where a standby can rely on that.
func (a Advice) storedServers() []policy.Server {
	if r := a.Recommendation.Routing; r != nil && r.Probed && a.Term == 0 && a.Current {
		return r.Servers
	}
	return nil
}

// servesForAnother reports whether the active daemon gives a server reads, whatever this one thinks of it.
func (a Advice) servesForAnother(name string) bool {
	return slices.ContainsFunc(a.storedServers(), func(s policy.Server) bool { return s.Name == name && s.Weight > 0 })
}

// someUnreachable reports whether some balancer cannot reach a server. The empty name stands for any.
func (a Advice) someUnreachable(name string) bool {
	return slices.ContainsFunc(a.Inputs.Balancers, func(b policy.Balancer) bool {
		return slices.Contains(b.Unreachable, name) || name == "" && len(b.Unreachable) > 0
	})
}
