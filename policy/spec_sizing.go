package policy

import (
	"time"

	"github.com/freshd/freshd/internal/parse/document"
)

// SizingOptions is a spec's sizing, with its defaults filled in.
type SizingOptions struct {
	LeadTime time.Duration
	Risk     float64
	Spare    int
	// PerReplica is the demand that one more replica serves. It is 0 where that varies, as it does with the read size.
	PerReplica float64
}

const (
	longestLeadTime = 12 * time.Hour
	mostSpare       = 100
)

func readSizing(n *document.Node) SizingOptions {
	f := n.Fields("lead_time", "risk", "spare")
	s := SizingOptions{LeadTime: 30 * time.Minute, Risk: 0.01, Spare: 1}
	if field := f.Get("lead_time"); field.Present() {
		s.LeadTime = field.Duration()
		if s.LeadTime > longestLeadTime {
			field.Fail("may be at most 12h")
		}
	}
	if field := f.Get("risk"); field.Present() {
		s.Risk = field.Number()
		if s.Risk <= 0 || s.Risk > 0.5 {
			field.Fail("must be above 0 and at most 0.5, such as 0.01 for 1%% of the time")
		}
	}
	if field := f.Get("spare"); field.Present() {
		s.Spare = field.Count(0, mostSpare)
	}
	return s
}

// Sizing returns how the shard is to be sized, or false if the spec does not ask for that.
func (s Spec) Sizing() (SizingOptions, bool) {
	options := s.sizing.value
	if s.routing.set || s.bounds.value.maxReadSize == 1 {
		options.PerReplica = s.capacity.value.usable()
	}
	return options, s.sizing.set
}
