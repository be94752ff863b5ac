package probe

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// meter turns the servers' counts of reads into the cluster's demand.
type meter struct {
	period time.Duration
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

// update returns the demand over the last whole period. A period counts only if
// it covers every server and one fan-out. Reads made at one read size and divided
// by a smaller would overstate the demand, which would shrink the read size again.
func (m *meter) update(servers []*server, fanOut int, now clock.Instant) *float64 {
	rate, whole := 0.0, fanOut == m.fanOut
	marks := make(map[string]count, len(servers))
	for _, s := range servers {
		mark := count{s.Reads, s.NotDemand, s.Primary, s.answered}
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
	case now.Sub(m.since) >= m.period:
		m.rate = new(rate / float64(fanOut))
	default:
		return m.rate
	}
	m.marks, m.since, m.fanOut = marks, now, fanOut
	return m.rate
}

// countable returns the servers whose reads are the demand, or else why it cannot be told.
func (m *machine) countable() (servers []*server, why string) {
	for _, s := range append([]*server{m.cluster.primary}, m.cluster.replicas...) {
		r := m.replica(s.address)
		switch {
		case r != nil && r.contact.state == unmeasured && s.Err != nil && r.freshness.state == current:
			return nil, s.address + " takes reads that freshd cannot count. Mend that"
		case !s.current():
		case s.Uncounted != "":
			return nil, s.address + " " + s.Uncounted
		default:
			servers = append(servers, s)
		}
	}
	return servers, ""
}

func (m *machine) measureDemand(now clock.Instant) {
	m.demand = nil
	if servers, _ := m.countable(); m.Demand && servers != nil {
		m.demand = m.meter.update(servers, min(max(m.advice.inUse, 1), len(servers)), now)
	}
}
