// Package load turns the servers' counts of reads into the cluster's demand.
package load

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
)

// Meter measures the demand over whole periods.
type Meter struct {
	Period time.Duration
	since  clock.Instant
	marks  map[string]count // by identity
	fanOut int
	rate   *float64
}

type count struct {
	reads, notDemand int64
	primary          bool
	at               clock.Instant
}

// Update returns the demand over the last whole period. A period counts only if
// it covers every server and one fan-out. Reads made at one read size and divided
// by a smaller would overstate the demand, which would shrink the read size again.
func (m *Meter) Update(servers []*topology.Server, fanOut int, now clock.Instant) *float64 {
	rate, whole := 0.0, fanOut == m.fanOut
	marks := make(map[string]count, len(servers))
	for _, s := range servers {
		mark := count{s.Reads, s.NotDemand, s.Primary, s.Answered}
		marks[s.Identity] = mark
		// A count that falls has been reset, and a promotion changes what is left out of it.
		before, known := m.marks[s.Identity]
		whole = whole && known && mark.reads >= before.reads && mark.notDemand >= before.notDemand && mark.primary == before.primary
		if whole && mark.at > before.at {
			rate += float64(max(0, mark.reads-before.reads-(mark.notDemand-before.notDemand))) / mark.at.Sub(before.at).Seconds()
		}
	}
	switch {
	case !whole:
	case now.Sub(m.since) >= m.Period:
		m.rate = new(rate / float64(fanOut))
	default:
		return m.rate
	}
	m.marks, m.since, m.fanOut = marks, now, fanOut
	return m.rate
}
