package probe

import "time"

// meter turns the servers' counts of reads into a rate for the cluster.
type meter struct {
	period time.Duration
	since  time.Time
	marks  map[string]mark // by identity
	rate   *float64
}

type mark struct {
	reads int64
	at    time.Time
}

// update returns the rate over the last whole period. A period counts only if
// it covers every server: part of the demand is not the demand.
func (m *meter) update(servers []*server) *float64 {
	rate, whole := 0.0, true
	marks := make(map[string]mark, len(servers))
	for _, sv := range servers {
		if !sv.role.hasReads {
			m.rate = nil
			return nil
		}
		now := mark{sv.role.reads, sv.answered}
		marks[sv.role.identity] = now
		// The probe's own reads in flight can make a count dip a little; a reset makes it dip a lot.
		const inFlight = 8
		before, known := m.marks[sv.role.identity]
		if whole = whole && known && now.reads >= before.reads-inFlight; whole && now.at.After(before.at) {
			rate += float64(now.reads-before.reads) / now.at.Sub(before.at).Seconds()
		}
	}
	switch {
	case !whole:
	case time.Since(m.since) >= m.period:
		m.rate = new(max(0, rate))
	default:
		return m.rate
	}
	m.marks, m.since = marks, time.Now()
	return m.rate
}
