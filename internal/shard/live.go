package shard

import (
	"cmp"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/policy"
)

// live returns the servers' present standings, the primary first. It is nil while none is known.
func (m *machine) live(now clock.Instant) *policy.Live {
	address := m.roster.Primary().Address
	if address == "" || m.cluster.Primary == nil && !m.inherited.hasServers {
		return nil
	}
	primary := liveServer(address, m.primary.standing, m.roster)
	primary.Primary = true
	servers := []policy.LiveServer{primary}
	for _, r := range m.replicas {
		s := liveServer(r.address, r.standing, m.roster)
		s.Synchronous = slices.Contains(m.synchrony.awaited, r.address)
		s.UsualLag = policy.Seconds(r.follower.Usual().Truncate(time.Microsecond).Seconds())
		if r.standing.Stale() {
			s.Lag = policy.Seconds(text.Round(max(r.standing.Lag, time.Millisecond).Seconds(), 6))
			if since, stalled := r.follower.Stalled(r.standing.Lag, now); stalled {
				s.StalledSince = m.wall.Time(since)
			}
		}
		servers = append(servers, s)
	}
	absent := m.cluster.Absent
	if m.cluster.Primary == nil {
		absent = m.inherited.absent
	}
	for _, a := range absent {
		s := liveServer(a.Address, standing.Standing{State: standing.Unavailable, Cause: a.Cause}, m.roster)
		s.Drained = false
		servers = append(servers, s)
	}
	unused := slices.DeleteFunc(m.roster.Disowned(), func(address string) bool {
		return slices.ContainsFunc(servers, func(s policy.LiveServer) bool { return s.Name == address })
	})
	return &policy.Live{Servers: servers[:min(len(servers), topology.MaxServers)], Unused: unused, Delivered: m.ledger.Delivered(), Standbys: m.synchrony.setting, Horizon: m.promises.shown}
}

// published gives each state as the released documents have it. There, a paused server is one that is Serving with a lag.
var published = map[standing.State]policy.ServerState{
	standing.Warming: policy.Warming, standing.Serving: policy.Serving, standing.Paused: policy.Serving,
	standing.Ejected: policy.Behind, standing.Unavailable: policy.Unavailable,
}

func liveServer(address string, verdict standing.Standing, roster *topology.Roster) policy.LiveServer {
	return policy.LiveServer{
		Name: address, Member: roster.Member(address), Drained: roster.Drained(address),
		State: published[verdict.State], Cause: cmp.Or(verdict.Closed, verdict.Cause, verdict.Unmeasured), Reason: verdict.Cause.Words(),
		Unmeasured: verdict.Unmeasured != "", Closed: verdict.Closed != "",
	}
}

// steadied returns some standings with the lags of the last that were stored, where those still tell the truth. Each change is a write.
func steadied(live, last *policy.Live, now time.Time) *policy.Live {
	if live == nil {
		return nil
	}
	steady := *live
	steady.Servers = slices.Clone(live.Servers)
	for i := range steady.Servers {
		s := &steady.Servers[i]
		if s.Lag == 0 {
			s.UsualLag = 0
		} else if last != nil && i < len(last.Servers) && saysTheSame(last.Servers[i], *s, now) {
			s.Lag, s.UsualLag, s.StalledSince = last.Servers[i].Lag, last.Servers[i].UsualLag, last.Servers[i].StalledSince
		}
	}
	return &steady
}

func saysTheSame(was, is policy.LiveServer, now time.Time) bool {
	if was.Name != is.Name || was.State != is.State || was.Cause != is.Cause || was.Lag == 0 {
		return false
	}
	present := duration(is.Lag)
	slack := max(250*time.Millisecond, present/4)
	// Readers add the time that has passed to the lag of one that has stalled.
	const betweenPolls = 500 * time.Millisecond
	overstated := !was.StalledSince.IsZero() && now.Sub(was.StalledSince)-present > slack+betweenPolls
	return (present-duration(was.Lag)).Abs() <= slack && !overstated
}

// sameServers reports whether two views differ in no more than their lags.
func sameServers(a, b *policy.Live) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Delivered == b.Delivered && a.Horizon == b.Horizon && slices.Equal(a.Unused, b.Unused) && slices.EqualFunc(a.Servers, b.Servers, func(a, b policy.LiveServer) bool {
		a.Lag, a.UsualLag, a.StalledSince = b.Lag, b.UsualLag, b.StalledSince
		return a == b
	})
}
