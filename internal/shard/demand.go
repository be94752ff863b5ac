package shard

import (
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
)

// countable returns the servers whose reads are the demand, or else why it cannot be told.
func (m *machine) countable() (servers []*topology.Server, why string) {
	for _, s := range append([]*topology.Server{m.watch.Cluster.Primary}, m.watch.Cluster.Replicas...) {
		r := m.watch.Replica(s.Address)
		switch {
		case r != nil && s.Err != nil && r.Standing.State == standing.Serving && !r.Standing.Watched():
			return nil, s.Address + " takes reads that freshd cannot count. Mend that"
		case !s.Current():
		case s.Uncounted != "":
			return nil, s.Address + " " + s.Uncounted
		default:
			servers = append(servers, s)
		}
	}
	return servers, ""
}

func (m *machine) measureDemand(now clock.Instant) {
	m.demand = nil
	if servers, _ := m.countable(); m.Demand && servers != nil {
		fanOut := min(max(m.advice.readSizeInUse(m.FollowsAdvice), 1), len(servers))
		m.demand = m.meter.Update(servers, fanOut, now)
	}
}
