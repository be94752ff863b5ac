package shard

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// This file gathers what the parts have seen into the facts that a standing is judged by.

func troubleOf(f store.Fault) standing.Cause {
	if f.Err == nil {
		return ""
	}
	switch f.Cause {
	case store.NotServing:
		return standing.RefusesReads
	case store.Closing:
		return standing.RefusesLogins
	case store.Full:
		return standing.NoFreeSlot
	case store.Denied:
		return standing.LoginRefused
	default:
		return standing.NoAnswer
	}
}

func contactOf(outage store.Outage) standing.Contact {
	return standing.Contact{Trouble: troubleOf(outage.Fault), Since: outage.Since}
}

// idleReports is how seldom a replica may tell its source how far it has come while nothing is written.
const idleReports = 11 * time.Second

// positionOf goes by the replica's own word, or else by its source's.
func (m *machine) positionOf(r *replica, now clock.Instant) (p standing.Position) {
	if s := m.roster.Server(r.address); s != nil && s.Err == nil {
		if reached, has := s.Reached[m.stream.Name()]; has {
			p = m.between(reached, reached, s.Asked)
		}
		return p
	}
	if len(r.report.Applied) == 0 {
		return p
	}
	lowest, highest := slices.Min(r.report.Applied), slices.Max(r.report.Applied)
	p = m.between(lowest, highest, r.report.At.Add(-r.report.Within-2*m.heart.Spacing()))
	if r.report.Within == 0 && !m.beating(now) {
		// An old report is no proof of lag, and no proof that it has caught up either.
		p.Least, p.Known = m.stream.Behind(highest, r.report.At.Add(-idleReports))
	}
	return p
}

// between returns the lag of a replica that had come to somewhere between two positions at a moment.
func (m *machine) between(lowest, highest store.Position, at clock.Instant) (p standing.Position) {
	p.Least, p.Known = m.stream.Behind(highest, at)
	p.Most = standing.NeverFresh
	if m.stream.Covers(lowest) {
		p.Most, _ = m.stream.Behind(lowest, at)
	}
	return p
}

// claimsOf returns what a server last said of its own data. Either server may be nil.
func claimsOf(s, primary *topology.Server, now clock.Instant) (claims standing.Claims) {
	if s == nil || s.Identity == "" {
		return claims
	}
	claims.Unlinked, claims.Current, claims.SaidAt = s.Unlinked, s.Err == nil, s.Answered
	switch {
	case s.Stale != nil:
		claims.Age = now.Sub(s.Answered) + *s.Stale
	case !s.Replayed.IsZero() && primary != nil && !primary.Clock.IsZero():
		claims.Age = max(0, now.Sub(primary.Answered)+min(primary.Clock.Sub(s.Replayed), standing.NeverFresh))
	}
	if s.Stale != nil && !s.Unlinked {
		claims.Backlog = *s.Stale - time.Second // it counts whole seconds, and may be one over
	}
	return claims
}

func (m *machine) shardFacts(now clock.Instant) standing.Shard {
	facts := standing.Shard{
		PrimaryAlive: m.primary.followed, PrimaryStarted: m.primary.started, Unseen: m.primary.unseen, Beating: m.beating(now), Surveyed: m.surveyed,
		Blind:   now.Sub(max(m.heart.Succeeded(), m.began)) > store.CallTimeout && m.failure(now) != nil,
		Reached: clock.LongAgo, AllFull: true, Promising: m.heart.Watermark() != clock.LongAgo,
	}
	if s := m.roster.Server(m.roster.Primary().Address); s != nil && (s.Err == nil || s.TurnedAway()) {
		// It may be taking the application's writes, even if not freshd's.
		facts.PrimaryAlive = !m.heart.FoundDown() || m.surveyErr != nil && s.TurnedAway()
	}
	for _, r := range m.replicas {
		facts.ReplicaServes = facts.ReplicaServes || r.standing.State == standing.Serving
		if facts.AllFull && r.standing.State != standing.Unavailable {
			facts.AllFull = r.follower.Outage().Is(store.Full) || m.logins.Trouble(m.roster.Server(r.address), now) == standing.NoFreeSlot
		}
		if p := r.follower.Progress(); p.Proven {
			facts.Reached = max(facts.Reached, p.Reached)
		}
	}
	return facts
}

func (m *machine) factsOf(r *replica, shard standing.Shard, now clock.Instant) standing.Facts {
	p := r.follower.Progress()
	facts := standing.Facts{
		HasServed: r.hasServed, WasBehind: r.wasBehind, Position: r.position, Login: m.logins.Trouble(m.roster.Server(r.address), now),
		Contact:  contactOf(r.follower.Outage()),
		Progress: standing.Progress{Proven: p.Proven, Lost: p.Lost, Reached: p.Reached, Arrival: p.Arrival, Lacked: p.Lacked, Usual: r.follower.Usual(), Watermark: r.follower.Watermark()},
		Claims:   claimsOf(m.roster.Server(r.address), m.cluster.Primary, now),
		Shard:    shard,
	}
	facts.Contact.Vouched, facts.Contact.VouchedAt = r.vouched, r.vouchedAt
	if r.follower.Answers() {
		facts.Contact.Since = r.follower.AnsweringSince()
	}
	if r.report.Told { // its source's word is newer than its own
		facts.Claims.Unlinked, facts.Claims.Current, facts.Claims.SaidAt = len(r.report.Applied) == 0, true, r.report.At
	}
	// A poll waits for all of eject_after, which may be a minute. New clients need not.
	if s := m.roster.Server(r.address); s != nil && s.Is(store.Silent) && !s.Current() && !r.vouched && now.Sub(p.Advanced) > store.CallTimeout {
		facts.Login = standing.LoginHangs
	}
	facts.Claims.Inherited = r.inherited
	if stamped := r.follower.Stamped(); !stamped.IsZero() {
		facts.Claims.Age = max(facts.Claims.Age, now.Sub(m.wall.Instant(stamped)))
	}
	return facts
}

// judge gives a replica its next standing, and passes any change on.
func (m *machine) judge(r *replica, shard standing.Shard, now clock.Instant) {
	was := r.standing
	r.standing = standing.Judge(was, m.factsOf(r, shard, now), m.limits, now)
	if r.standing.State == standing.Serving {
		r.hasServed, r.wasBehind = true, false
	} else if r.standing.State == standing.Ejected && r.standing.Cause == standing.Lagging {
		r.wasBehind = true
	}
	wasOut, isOut := was.State == standing.Ejected, r.standing.State == standing.Ejected
	switch {
	case isOut && !wasOut:
		m.stalls.Begin(r.address, max(r.follower.AnsweringSince(), now.Add(-r.standing.Lag)))
	case wasOut && !isOut && was.Cause == standing.CaughtUp:
		m.stalls.End(r.address, was.Since)
	case wasOut && !isOut:
		m.stalls.End(r.address, now)
	}
	if r.standing.Watched() && !was.Watched() {
		m.observer.Forget()
	}
	if r.standing.Differs(was) {
		m.news, m.steering.moved = true, true
	}
}

func (m *machine) judgePrimary(now clock.Instant) {
	p, was := &m.primary, m.primary.standing
	facts := standing.Facts{Primary: true, Contact: p.contact, Login: m.logins.Trouble(m.roster.Server(m.roster.Primary().Address), now)}
	p.standing = standing.Judge(was, facts, m.limits, now)
	m.steering.moved = m.steering.moved || p.standing.Differs(was)
}

func (m *machine) judgeAll(now clock.Instant) {
	for _, r := range m.replicas {
		m.judge(r, m.shardFacts(now), now)
	}
}
