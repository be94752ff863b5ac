package shard

import (
	"cmp"
	"encoding/json"
	"errors"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

// Legacy is what the last probe left in etcd.
type Legacy struct {
	State    inputs.Source
	Measured string
	// Book is nil where no history is kept.
	Book *history.Book
}

// seeds returns the members that the last probe knew, or nil.
func (left Legacy) seeds(listed []string) *store.Seeds {
	if len(left.State.Nodes) == 0 || left.State.Live == nil || !topology.IsSameCluster(left.State.Primary, listed) {
		return nil
	}
	seeds := &store.Seeds{Addresses: left.State.Nodes}
	for _, s := range left.State.Live.Servers {
		if s.Drained {
			seeds.Drained = append(seeds.Drained, s.Name)
		}
		if s.Cause == standing.Excluded {
			seeds.Excluded = append(seeds.Excluded, s.Name)
		}
	}
	return seeds
}

// inheritance is what the last probe knew. Its delays count for what is left of
// their window, and its states stand until disproved, so that a takeover moves no weight.
type inheritance struct {
	measuredAt time.Time
	hasServers bool
	absent     []topology.Absentee
	// measured marks those that it had delays for.
	measured map[string]bool
	// named are all the servers that it gave a balancer.
	named []string
}

// disownMissing makes sure that a balancer stops using the servers that have gone since the last probe.
func (h inheritance) disownMissing(found topology.Cluster, roster *topology.Roster) {
	for _, address := range h.named {
		if address != found.Primary.Address && !found.HasReplica(address) {
			roster.Disown(address)
		}
	}
}

func (m *machine) inherit(left Legacy) {
	var measured inputs.Measured
	_ = json.Unmarshal([]byte(left.Measured), &measured) // one that cannot be read is none
	m.inherited.measuredAt, m.inherited.measured = measured.At, map[string]bool{}
	for _, s := range measured.Servers {
		m.inherited.measured[s.Name] = len(s.Delay.Seconds) > 0
	}
	delays := map[string][]time.Duration{}
	// An unchanged measurement is rewritten only now and then, so it is as good as new until that is due.
	if m.wall.Origin.Sub(measured.At) <= inputs.Refresh+m.Window/2 {
		m.stalls.Inherit(measured.Stalls, m.wall)
		for _, s := range measured.Servers {
			for _, lag := range s.Delay.Seconds {
				delays[s.Name] = append(delays[s.Name], duration(policy.Seconds(lag)))
			}
		}
	}
	live := left.State.Live
	if live == nil { // an earlier release kept the states in the measurement
		live = &policy.Live{}
		for _, s := range measured.Servers {
			live.Servers = append(live.Servers, policy.LiveServer{Name: s.Name, Primary: s.Primary, State: s.State, Reason: s.Reason})
		}
	}
	for _, address := range live.Unused {
		m.roster.Disown(address)
	}
	for _, s := range live.Servers {
		m.inherited.named = append(m.inherited.named, s.Name)
		if m.roster.Primary().Address != "" {
			m.inherited.hasServers = true
			m.inheritServer(s, delays[s.Name])
		}
	}
}

var errWasUnavailable = errors.New("it has not answered yet")

func (m *machine) inheritServer(s policy.LiveServer, delays []time.Duration) {
	was := standingOf(s)
	m.roster.Recall(topology.Recollection{Address: s.Name, Member: s.Member, Drained: s.Drained, Left: was.Cause == standing.Left})
	switch {
	case s.Name == m.roster.Primary().Address:
		if was.Cause == standing.NoAnswer {
			m.primary.standing = was
			m.primary.outage = store.Outage{Fault: store.Fault{Err: errWasUnavailable, Cause: store.Silent}}
			m.primary.contact = contactOf(m.primary.outage)
		}
	case was.State == standing.Unavailable:
		m.inherited.absent = append(m.inherited.absent, topology.Absentee{Address: s.Name, Cause: was.Cause})
	case m.replica(s.Name) == nil:
		r := newReplica(s.Name, m.heart, 0)
		r.standing, r.delays, r.inherited = was, delays, was.Lag
		r.hasServed = m.inherited.measured[s.Name]
		r.follower.Inherit(delays, duration(s.UsualLag))
		m.replicas = withReplica(m.replicas, r)
		if was.State == standing.Ejected {
			m.stalls.Begin(s.Name, 0)
		}
	}
}

// standingOf reads a stored standing back. One that had caught up must show that again.
func standingOf(s policy.LiveServer) standing.Standing {
	switch {
	case s.State == policy.Unavailable:
		return standing.Standing{State: standing.Unavailable, Cause: cmp.Or(s.Cause, standing.Recall(s.Reason), standing.NoAnswer)}
	case s.State == policy.Behind:
		return standing.Standing{State: standing.Ejected, Cause: standing.Lagging, Lag: duration(s.Lag)}
	case s.State == policy.Serving && s.Lag > 0:
		return standing.Standing{State: standing.Paused, Cause: standing.Lagging, Lag: duration(s.Lag)}
	case s.State == policy.Serving:
		return standing.Standing{State: standing.Serving}
	}
	return standing.New(0)
}
