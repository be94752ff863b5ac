package shard

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/measurement"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/policy"
)

// remeasure makes a measurement if one is due, or a server has changed state.
func (m *machine) remeasure(servers []policy.LiveServer, to Storage, now clock.Instant) {
	r := &m.reporting
	every := min(10*time.Second, m.Window/4)
	if to.MaxInputAge > 0 {
		every = min(every, to.MaxInputAge/4)
	}
	changed := !slices.EqualFunc(servers, r.described, func(a, b policy.LiveServer) bool {
		return a.Name == b.Name && a.State == b.State && a.Primary == b.Primary
	})
	if slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.standing.State == standing.Serving && r.delays == nil }) {
		every = min(every, m.SurveyEvery())
	}
	if !changed && r.usable && now.Sub(r.tried) < every && !to.Eager {
		return
	}
	measured, ok := m.measure(servers, now)
	if ok {
		if changed || !r.usable || to.Eager {
			r.steady = inputs.SteadyMeasurement{}
		}
		document := measured.Document(m.wall)
		if m.withoutRounds {
			document.Delay.Seconds = [][]float64{{0}}
		}
		r.steady.Offer(document, measured.Figures(), to.MaxInputAge, m.wall.Time(now))
		r.described, r.made = servers, now
	}
	r.tried, r.usable = now, ok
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
	out.Thin()
	for _, s := range servers {
		measured := measurement.Server{LiveServer: s}
		if r := m.replica(s.Name); r != nil && s.State != policy.Warming && s.State != policy.Unavailable {
			if delays := r.delaysMet(m.limits, history.AskEvery(len(m.replicas)+1), now); len(delays) >= m.Enough() && r.standing.Watched() {
				r.delays = delays
			}
			measured.Delays = r.delays
		}
		out.Servers = append(out.Servers, measured)
	}
	return out, true
}
