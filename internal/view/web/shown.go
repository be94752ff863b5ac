package web

import (
	"time"

	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
)

// shown is a recommendation as a page shows it, with how much of it is current.
type shown struct {
	policy.Recommendation
	// Measured is true if its Routing is from this daemon's own probe, and so current whatever becomes of etcd.
	Measured bool
	// Frozen is true if what is stored cannot be kept up to date. That part dates from UpdatedAt.
	Frozen bool
}

// WeightsFrozen reports whether even the servers are only as they were.
func (s shown) WeightsFrozen() bool { return s.Frozen && !s.Measured }

// LeadFrozen reports whether the advice that comes first is only as it was.
func (s shown) LeadFrozen() bool {
	return s.WeightsFrozen() || s.Frozen && !wording.ByWeights(s.Recommendation)
}

// present reads a stored recommendation, and gives it the servers as this daemon's own probe sees them, if it has one.
func (s *server) present(name, document string) shown {
	v := shown{Recommendation: wording.Read(name, document), Frozen: s.ready() != nil}
	if own := s.Board.Own(name); own != nil {
		v.Routing, v.Measured = own, true
	} else if v.Frozen && v.Routing != nil {
		for i := range v.Routing.Servers {
			v.Routing.Servers[i].StalledSince = time.Time{} // or its lag would go on counting up
		}
	}
	return v
}
