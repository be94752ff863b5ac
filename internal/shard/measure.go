package shard

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/measurement"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/policy"
)

// remeasure makes a measurement if one is due, the stored one lacks a replica that may serve, or some replica's lags are rising.
// A change of standing is no cause.
func (m *machine) remeasure(servers []policy.LiveServer, to Storage, now clock.Instant) {
	r, wall := &m.reporting, m.wall.Time(now)
	every := min(10*time.Second, m.Window/4)
	if to.MaxInputAge > 0 {
		every = min(every, to.MaxInputAge/4)
	}
	lacking := slices.ContainsFunc(m.replicas, func(each *replica) bool {
		return each.standing.State == standing.Serving && each.standing.Watched() && !slices.Contains(r.described, each.address)
	})
	rising := slices.ContainsFunc(m.replicas, func(each *replica) bool { return each.follower.Rising(m.cutoff(each), now) })
	if r.usable && !lacking && !rising && !r.outdated && now.Sub(r.tried) < every && !to.Eager {
		return
	}
	measured, ok := m.measure(servers, now)
	wasUsable := r.usable
	r.tried, r.usable = now, ok
	if !ok {
		return
	}
	r.made = now
	described := measured.Described()
	if !wasUsable || r.outdated || to.Eager || slices.ContainsFunc(described, func(name string) bool { return !slices.Contains(r.described, name) }) {
		r.steady, r.outdated = inputs.SteadyMeasurement{}, false
	}
	if !r.steady.Due(to.MaxInputAge, wall) && (r.records.Wait(wall) > 0 || r.steady.Tells(measured.Figures())) {
		return
	}
	document := measured.Document(m.wall)
	if m.withoutRounds && !m.synchrony.timed {
		document.Delay.Seconds = [][]float64{{0}}
	}
	r.steady.Offer(document, measured.Figures(), to.MaxInputAge, wall)
	r.described = described
	r.records.Spend(len(r.steady.Document)+m.advice.Size, to.Probes, wall)
}

// measure returns the present measurement, or false while there is too little.
func (m *machine) measure(servers []policy.LiveServer, now clock.Instant) (measurement.Measurement, bool) {
	var counted []lag.Counted
	for _, r := range m.counted() {
		counted = append(counted, lag.Counted{Follower: r.follower, Lag: r.standing.Lag})
	}
	rounds, ok := m.heart.Rounds(counted, now)
	if !ok || now.Sub(m.began) < m.WarmUp() {
		return measurement.Measurement{}, false
	}
	out := measurement.Measurement{
		Timing: m.Timing, WriteInterval: m.WriteInterval, Nodes: len(counted) + 1, Rounds: rounds, Stalls: m.stalls,
		Observed: m.observer.Ages(rounds.From, rounds.Commit, m.WriteInterval),
	}
	if s := &m.synchrony; s.timed {
		s.back = s.acknowledgements.Back(rounds)
		m.followSetting(now)
		out.Synchronous = &inputs.Synchronous{
			Servers: rounds.Columns, Back: s.back, TailCommit: rounds.TailCommit.Round(10 * time.Microsecond).Seconds(),
			WaitsFor: s.count, Awaited: s.awaited,
		}
	}
	out.Thin()
	for _, s := range servers {
		measured := measurement.Server{LiveServer: s}
		if r := m.replica(s.Name); r != nil {
			settled := r.standing.Watched() && r.standing.State != standing.Warming
			if delays := r.follower.Delays(m.cutoff(r), now); settled && len(delays) >= m.Enough() {
				r.delays = delays
			}
			measured.Delays = r.delays
		}
		out.Servers = append(out.Servers, measured)
	}
	return out, true
}
