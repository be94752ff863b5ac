package steer

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/steer/weights"
)

// Plan is what the slow loop and the operator have stored for a shard. It is never modified.
type Plan struct {
	// Weights is nil if the advice has no plan by which a probe could steer.
	Weights *weights.Plan
	Limits  standing.Limits
	// Demand may be nil.
	Demand   *float64
	Withheld weights.Withheld
	// Stored is the table as it is in etcd, or nil.
	Stored *Table
	// Current is true while this daemon sees each change of the plan. Standby is true if another daemon stores the table.
	Current, Standby bool
}

// activeView returns a server as the active daemon has it, where a standby can rely on that. Otherwise it is nil.
func (p *Plan) activeView(place int, name string) *Server {
	if !p.Standby || !p.Current || p.Weights == nil {
		return nil
	}
	return p.Stored.findNear(place, name)
}

// passesOver reports whether the plan has considered a server, and gives it no reads.
func (p *Plan) passesOver(name string) bool {
	return p.Weights != nil && slices.ContainsFunc(p.Weights.Servers, func(s weights.Planned) bool {
		return s.Name == name && s.Fit && s.Weight == 0
	})
}

// primaryCanTakeAll reports whether nothing in the plan keeps the primary from taking every read.
func (p *Plan) primaryCanTakeAll(name string) bool {
	if p.Weights == nil || p.Weights.PrimaryCap < 1 {
		return false
	}
	return p.Weights.Capacity == 0 || p.Demand == nil || *p.Demand <= p.Weights.Capacity*p.Weights.Size(name)
}

// connectionLife is how long a connection is taken to outlast a weight. The default suits the pools that the manual describes.
func (p *Plan) connectionLife() time.Duration {
	if p.Weights == nil || p.Weights.ConnectionLife == 0 {
		return time.Second
	}
	return time.Duration(p.Weights.ConnectionLife * float64(time.Second))
}
