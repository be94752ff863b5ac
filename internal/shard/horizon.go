package shard

import (
	"cmp"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer/horizon"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/steer/weights"
	"github.com/freshd/freshd/policy"
)

// promises is what the machine keeps for the horizon.
type promises struct {
	keeper  horizon.Keeper
	history horizon.History
	// rules are those of the plan in force.
	rules   weights.Rules
	servers []horizon.Server
	// shown is what is published. It is held steady, as each change is a write.
	shown *policy.Horizon
}

func (p *promises) follow(a Advice) {
	p.rules = weights.Rules{}
	if r := a.Recommendation.Routing; r != nil {
		plan, _ := weights.Decode(r.Plan) // with none, the primary counts as capped
		p.rules = plan.Rules
	}
}

// holdBack returns the servers with those marked that may not have their weight in some advice yet. It is nil if there are none.
func (m *machine) holdBack(live *policy.Live, wanted *policy.Routing, now clock.Instant) (held *policy.Live) {
	if live == nil || m.withoutRounds {
		return nil
	}
	var last clock.Instant
	if !m.beating(now) {
		last = m.heart.Watermark()
	}
	for _, s := range m.horizonFacts(wanted) {
		at := slices.IndexFunc(live.Servers, func(each policy.LiveServer) bool { return each.Name == s.Name })
		if m.promises.keeper.Hold(s, last, now) && at >= 0 {
			if held == nil {
				held = new(*live)
				held.Servers = slices.Clone(live.Servers)
			}
			held.Servers[at].Held = true
		}
	}
	return held
}

// promise works the horizon out again. It ends every step in which the weights may be given out.
func (m *machine) promise(now clock.Instant) {
	p, routing := &m.promises, m.steering.sight.Routing
	servers := m.horizonFacts(routing)
	p.keeper.Lingers = p.rules.ConnectionLifeOrDefault() + history.AskEvery(len(servers))
	// Until it is clearly paused here, another daemon may not have paused it. And while none is fit, a paused one may keep some reads.
	someFit := slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.standing.State == standing.Serving && weightIn(routing, r.address) > 0 })
	for _, r := range m.replicas {
		out := m.limits.Ejectable(m.surelyBehind(r)) || someFit && m.limits.Pausable(m.surelyBehind(r), r.follower.Usual())
		if r.standing.Watched() && !out && !m.isSlow(r, 1) {
			p.keeper.Reachable(r.address, now)
		}
	}
	m.steering.sight.Horizon = p.keeper.Update(servers, now)
	p.history.Note(m.steering.sight.Horizon, now)
}

func weightIn(routing *policy.Routing, name string) int {
	if routing != nil {
		if at := slices.IndexFunc(routing.Servers, func(s policy.Server) bool { return s.Name == name }); at >= 0 {
			return routing.Servers[at].Weight
		}
	}
	return 0
}

// surelyBehind is a lag that any other daemon has seen too, whenever its own heartbeats fall.
func (m *machine) surelyBehind(r *replica) time.Duration {
	return r.follower.Progress().Lacked - m.heart.Spacing()
}

// isSlow reports whether a replica that keeps up is always behind by more than some part of pause_after.
func (m *machine) isSlow(r *replica, part float64) bool {
	return r.standing.State == standing.Serving && float64(r.follower.Usual()) > part*float64(m.limits.PauseAfter)
}

// horizonFacts describes each server under some weights, which may be nil. The result is valid until the next call.
func (m *machine) horizonFacts(routing *policy.Routing) []horizon.Server {
	listed := cmp.Or(routing, &policy.Routing{}).Servers
	if routing == nil || !routing.Probed {
		routing, listed = nil, nil
	}
	fallsBack := !routing.HasWeights() || m.primaryIsCapped(listed)
	servers := m.promises.servers[:0]
	add := func(s horizon.Server, verdict standing.Standing) {
		var advised policy.Server
		if at := slices.IndexFunc(listed, func(each policy.Server) bool { return each.Name == s.Name }); at >= 0 {
			advised = listed[at]
		}
		down, hidden := verdict.State == standing.Unavailable, !verdict.Watched()
		s.Weight, s.Reads, s.Unmeasured = advised.Weight, m.ledger.Reading(s.Name), hidden && !down
		s.Drained, s.FallBack = advised.Drained, advised.Backup || fallsBack && !down && !advised.Drained
		switch {
		case down && m.advice.servesForAnother(s.Name):
			s.FallBack, s.Unmeasured = true, true
		case down || hidden && advised.Drained:
			s.Absence = horizon.Gone
		case hidden:
			s.Absence = horizon.None
		}
		servers = append(servers, s)
	}
	if m.cluster.Primary != nil {
		add(horizon.Server{Name: m.cluster.Primary.Address, Primary: true, Watermark: m.heart.Watermark()}, m.primary.standing)
	}
	// A replica passes its own order on to those that it feeds.
	feedsUnordered := false
	for _, s := range m.cluster.Replicas {
		feedsUnordered = feedsUnordered || s.Unordered && s.Downstream > 0
	}
	for _, r := range m.replicas {
		s := m.roster.Server(r.address)
		add(horizon.Server{
			Name: r.address, Watermark: r.follower.Watermark(), Unordered: feedsUnordered || s != nil && s.Unordered,
			Absence: m.absenceOf(r), Seen: r.follower.Asked(),
		}, r.standing)
	}
	// The rest have left, or are known only to the active daemon.
	for _, s := range slices.Concat(listed, m.advice.storedServers()) {
		if !slices.ContainsFunc(servers, func(each horizon.Server) bool { return each.Name == s.Name }) {
			add(horizon.Server{Name: s.Name, Watermark: clock.LongAgo}, standing.Standing{State: standing.Unavailable})
		}
	}
	m.promises.servers = servers
	return servers
}

func (m *machine) absenceOf(r *replica) horizon.Absence {
	// A slow one comes back by a change of plan, or for one balancer alone.
	planIsKnown := m.advice.Current && !m.advice.someUnreachable("")
	switch {
	case r.standing.State == standing.Ejected && m.limits.Ejectable(m.surelyBehind(r)):
		return horizon.Ejected
	case m.isSlow(r, 1) && planIsKnown:
		return horizon.Slow
	case m.isSlow(r, 0.5):
		return horizon.Slowish
	}
	return horizon.None
}

// primaryIsCapped reports whether the primary could not take every read, so that they may fall back on a stale server.
func (m *machine) primaryIsCapped(servers []policy.Server) bool {
	at := slices.IndexFunc(servers, func(s policy.Server) bool { return s.Primary && s.Backup })
	if at < 0 {
		return true
	}
	rules, demand := m.promises.rules, m.advice.Inputs.Demand
	lacksCapacity := rules.Capacity > 0 && demand != nil && *demand > rules.Capacity*rules.Size(servers[at].Name)
	return rules.PrimaryCap < 1 || lacksCapacity || m.advice.someUnreachable(servers[at].Name)
}

// showHorizon publishes the usual horizon once it has really moved, and the lack of one once that has lasted.
func (m *machine) showHorizon(now clock.Instant) {
	p, marks := &m.promises, m.steering.sight.Horizon
	usual, known := p.history.Usual()
	switch {
	case marks == nil:
	case marks.Unknown != "" && p.history.UnknownFor(now) >= lag.UnmeasuredAfter:
		if p.shown == nil || p.shown.Reason != marks.Unknown {
			p.shown = &policy.Horizon{Reason: marks.Unknown}
		}
	case marks.Unknown != "" || !known:
	case p.shown == nil || p.shown.Usual == 0 || max(usual.Seconds()/float64(p.shown.Usual), float64(p.shown.Usual)/usual.Seconds()) > 1.5:
		p.shown = &policy.Horizon{Usual: policy.Seconds(text.Round(usual.Seconds(), 2))}
	}
}
