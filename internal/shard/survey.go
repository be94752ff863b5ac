package shard

import (
	"slices"

	"github.com/freshd/freshd/internal/delivered"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

func (m *machine) onSeeds(e seedsListed, now clock.Instant) {
	if e.err != nil {
		m.surveyErr, m.answered, m.steering.surveyBegan = e.err, false, now
		m.endSurvey(now)
		return
	}
	m.goOnWithSurvey(m.roster.Begin(e.Seeds, e.excluded, now), now)
}

// goOnWithSurvey inspects some more servers, and concludes the survey when nothing is left to wait for.
func (m *machine) goOnWithSurvey(addresses []string, now clock.Instant) {
	for _, address := range addresses {
		m.ask(inspect{address})
	}
	if !m.roster.Complete() {
		return
	}
	found, dropped, err := m.roster.Conclude(now)
	for _, address := range dropped {
		m.ask(hangUp{address})
	}
	m.surveyErr, m.surveyed, m.answered = err, now, len(m.roster.Heard()) > 0
	m.steering.surveyBegan = m.roster.Began()
	if err == nil {
		m.adopt(found, now)
	}
	m.notePositions()
	m.hearOfReplicas(now)
	outage := m.primary.outage
	m.primary.hear(m.roster, m.replicas, now)
	if outage.Err != nil && m.primary.outage.Err == nil && m.logins.AnswersAgain(m.roster.Primary().Address) {
		m.ask(renew{m.roster.Primary().Address})
	}
	m.logins.Review(m.roster.Asked())
	m.judgePrimary(now)
	// A write that was made as the path went is lost with it, and would never be answered.
	if outage.Is(store.Silent) && m.primary.outage.Err == nil && m.heart.OutSince(outage.Since.Add(-store.CallTimeout), now) {
		m.ask(abandonWrite{})
	}
	m.endSurvey(now)
}

func (m *machine) endSurvey(now clock.Instant) {
	if m.heart.Overdue(now) {
		m.ask(abandonWrite{})
	}
	m.judgeAll(now)
	if m.surveyErr == nil {
		if now.Sub(m.began) >= m.WarmUp() {
			m.heart.AdjustPace(followers(m.replicas), m.crowded, now)
		}
		m.followSetting(now)
		m.planAcknowledgements(now)
		m.measureDemand(now)
		m.planWrite(now)
		m.planRead(now)
	}
	for _, address := range m.logins.Due(m.roster.Asked(), m.SurveyEvery(), now) {
		m.ask(renew{address})
	}
	if m.ledger.Due(now) {
		m.ledger.Account(m.evidence(now), now, m.wall)
	}
	m.showHorizon(now)
	m.news = true
	m.steering.moved = m.steering.moved || !sameServers(m.steering.live, m.live(now))
	m.ask(listSeeds{now.Add(m.SurveyEvery()), m.roster.Remembered()})
}

// adopt starts following the replicas that have joined, and drops those that have left.
func (m *machine) adopt(found topology.Cluster, now clock.Instant) {
	if m.cluster.Primary == nil {
		m.began = now
		m.inherited.disownMissing(found, m.roster)
	} else if found.Primary.Identity != m.primary.identity {
		m.followNewPrimary(found.Primary, now)
	}
	if found.Primary.Identity != m.primary.identity || found.Primary.Stream != m.stream.Name() {
		m.stream.Begin(found.Primary.Stream)
	}
	m.cluster, m.primary.identity = found, found.Primary.Identity
	m.replicas = slices.DeleteFunc(m.replicas, func(r *replica) bool {
		gone := !found.HasReplica(r.address)
		if gone {
			m.observer.Forget()
			m.stalls.End(r.address, now)
		}
		return gone
	})
	for _, s := range found.Replicas {
		if m.replica(s.Address) == nil {
			r := newReplica(s.Address, m.heart, now)
			r.hasServed = m.inherited.measured[s.Address]
			m.replicas = withReplica(m.replicas, r)
			m.observer.Forget()
		}
	}
}

// followNewPrimary is for a promotion, or a restart of the same server.
func (m *machine) followNewPrimary(s *topology.Server, now clock.Instant) {
	m.primary.started, m.primary.unseen = now, 0
	if s.Address != m.cluster.Primary.Address {
		m.primary.unseen = min(now.Sub(s.Followed), standing.RestartGrace)
	}
	m.observer.Forget()
	if m.heart.Moved(now) {
		m.ask(abandonWrite{})
	}
	for _, r := range m.replicas {
		// What the old primary had not sent will never come.
		if !r.standing.Stale() {
			r.follower.Forgive(now)
		}
	}
}

// notePositions takes how far the primary's changes have come. While it cannot be asked, the replicas show some of that.
func (m *machine) notePositions() {
	for _, s := range m.roster.Heard() {
		if reached, has := s.Reached[m.stream.Name()]; has && (s == m.cluster.Primary || m.surveyErr != nil && m.replica(s.Address) != nil) {
			m.stream.Note(reached, s.Answered)
		}
	}
}

// hearOfReplicas takes what each replica's inspection met, and what the others say of those that are silent.
func (m *machine) hearOfReplicas(now clock.Instant) {
	vouched, reports := m.roster.Vouch(addresses(m.replicas), now), m.roster.Reports(addresses(m.replicas), m.stream.Name())
	for _, r := range m.replicas {
		switch s := m.roster.Server(r.address); {
		case s == nil:
		case s.Err == nil:
			r.noteIdentity(s.Identity)
			m.planPoll(r, now)
		case s.Identity == "":
			r.follower.Fail(s.Fault, m.roster.Began()-1)
		default: // only a read shows whether it serves
			if p, ok := r.follower.PollNow(r.watch(m.limits), now); ok {
				m.ask(poll(p))
			}
		}
		r.follower.LearnUsual(m.limits.EjectAfter, now)
		r.vouched, r.vouchedAt = vouched[r.address], m.roster.Began()
		r.report = reports[r.address]
		r.position = m.positionOf(r, now)
	}
}

func (m *machine) evidence(now clock.Instant) delivered.Evidence {
	e := delivered.Evidence{Primary: m.roster.Primary().Address, Counted: m.roster.Heard(), Heart: m.heart, Measuring: m.failure(now) == nil}
	for _, r := range m.replicas {
		e.Replicas = append(e.Replicas, delivered.Replica{Address: r.address, Follower: r.follower})
	}
	return e
}

// countable returns the servers whose reads are the demand, or else why it cannot be told.
func (m *machine) countable() (servers []*topology.Server, why string) {
	for _, s := range append([]*topology.Server{m.cluster.Primary}, m.cluster.Replicas...) {
		r := m.replica(s.Address)
		switch {
		case r != nil && s.Err != nil && r.standing.State == standing.Serving && !r.standing.Watched():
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
