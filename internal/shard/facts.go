package shard

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// This file gathers what the parts have seen into the facts that a standing is judged by.

func contactOf(outage store.Outage) standing.Contact {
	contact := standing.Contact{Since: outage.Since}
	switch {
	case outage.Err == nil:
	case outage.Cause == store.NotServing:
		contact.Trouble = standing.RefusesReads
	case outage.Cause == store.Denied:
		contact.Trouble = standing.LoginRefused
	default:
		contact.Trouble = standing.NoAnswer
	}
	return contact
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
		Reached: clock.LongAgo,
	}
	if s := m.roster.Server(m.roster.Primary().Address); s != nil && (s.Err == nil || s.Is(store.Denied)) {
		// It may be taking the application's writes, even if not freshd's.
		facts.PrimaryAlive = !m.heart.FoundDown() || m.surveyErr != nil && s.Is(store.Denied)
	}
	for _, r := range m.replicas {
		facts.ReplicaServes = facts.ReplicaServes || r.standing.State == standing.Serving
		if p := r.follower.Progress(); p.Proven {
			facts.Reached = max(facts.Reached, p.Reached)
		}
	}
	return facts
}

func (m *machine) factsOf(r *replica, shard standing.Shard, now clock.Instant) standing.Facts {
	p := r.follower.Progress()
	facts := standing.Facts{
		Contact:  contactOf(r.follower.Outage()),
		Progress: standing.Progress{Proven: p.Proven, Reached: p.Reached, Arrival: p.Arrival, Lacked: p.Lacked, Usual: r.follower.Usual()},
		Claims:   claimsOf(m.roster.Server(r.address), m.cluster.Primary, now),
		Shard:    shard,
	}
	facts.Contact.Vouched, facts.Contact.VouchedAt = r.vouched, r.vouchedAt
	if r.follower.Answers() {
		facts.Contact.Since = r.follower.AnsweringSince()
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

func (m *machine) judgeAll(now clock.Instant) {
	for _, r := range m.replicas {
		m.judge(r, m.shardFacts(now), now)
	}
}
