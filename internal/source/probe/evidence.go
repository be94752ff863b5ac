package probe

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// What a survey shows of each server, beyond who is in the cluster.

// hearOfReplicas takes what each replica says of itself, and what the others say of those that are silent.
func (m *machine) hearOfReplicas(now clock.Instant) {
	for _, r := range m.replicas {
		switch s := m.roster.servers[r.address]; {
		case s == nil:
		case s.Err == nil:
			m.hearClaims(r, s)
			m.planPoll(r, now)
		case s.Identity == "":
			r.contact = r.contact.failed(s.Fault, m.roster.began-1)
		default:
			m.askPoll(r, now, false) // only a read shows whether it serves
		}
		m.learnUsualLag(r, now)
	}
	alive := m.silentAreFed(now)
	for _, r := range m.replicas {
		r.witness = witness{alive || !m.isSilent(r.address), m.roster.began}
	}
}

// isSilent reports whether a server gave the last survey no answer.
func (m *machine) isSilent(address string) bool {
	s := m.roster.servers[address]
	return s == nil || s.Is(store.Silent)
}

// silentAreFed reports whether the replicas that are silent are more likely hidden from freshd than down.
func (m *machine) silentAreFed(now clock.Instant) bool {
	silent, linked := 0, 0
	for _, r := range m.replicas {
		if m.isSilent(r.address) {
			silent++
		} else if s := m.roster.servers[r.address]; s.Err == nil && !s.Unlinked {
			linked++
		}
	}
	fed, confirmed := m.roster.fed()
	if silent == 0 {
		m.fedWhenWhole = fed
	}
	if silent == len(m.replicas) {
		m.allSilent = now
	}
	// When a path comes back, calls that were lost on it go on failing for a while.
	all := now.Sub(m.allSilent) < 2*store.CallTimeout
	if primary := m.roster.servers[m.roster.primary.Address]; primary != nil && primary.Err != nil {
		return all || primary.Is(store.Denied) // nobody says otherwise
	}
	// A list alone can hold a frozen server. That is the likelier cause where just some are silent, and freshd's own path where all are.
	return fed >= max(m.fedWhenWhole, silent+linked) && (confirmed || all)
}

func (m *machine) hearClaims(r *replica, s *server) {
	primary := m.cluster.primary
	switch {
	case s.Stale != nil:
		r.claim.written = new(s.answered.Add(-*s.Stale))
	case !s.Replayed.IsZero() && primary != nil && !primary.Clock.IsZero():
		r.claim.written = new(primary.answered.Add(s.Replayed.Sub(primary.Clock)))
	default:
		r.claim.written = nil
	}
	r.claim.backlog = 0
	if s.Stale != nil && !s.Unlinked {
		r.claim.backlog = *s.Stale - time.Second // it counts whole seconds, and may be one over
	}
	// While the primary is down, no replica misses anything.
	if !s.Unlinked || !m.missesWrites(r) {
		r.claim.unlinked = nil
	} else if r.claim.unlinked == nil {
		r.claim.unlinked = new(s.answered)
	}
}

// hearOfPrimary steps the contact with the server that was last the primary.
func (m *machine) hearOfPrimary(now clock.Instant) {
	s := m.roster.servers[m.roster.primary.Address]
	switch {
	case s == nil:
	case s.Err != nil:
		m.primaryContact = m.primaryContact.failed(s.Fault, m.roster.began-1)
	case !m.roster.claims(s):
		m.primaryContact = m.primaryContact.failed(store.Fault{Err: errDemoted, Cause: store.NotServing}, now)
	default:
		// Not every store's identity changes with a restart.
		if m.primaryContact.state != answering && m.primaryContact.Cause != store.Denied {
			m.primaryStarted = now
		}
		m.primaryContact = contact{}
	}
	m.primaryContact = m.primaryContact.judged(witness{m.anyLinked() || m.allHidden(), now}, m.advice.silenceLimit(), now)
}

const errDemoted = store.Refusal("is no longer the primary")

// allHidden reports whether the replicas have fallen silent together with the primary, which points at freshd's own path.
func (m *machine) allHidden() bool {
	answers := slices.ContainsFunc(m.replicas, func(r *replica) bool { return !m.isSilent(r.address) })
	return !answers && slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.contact.state != unavailable })
}

// anyLinked reports whether some replica says that it is replicating from the primary.
func (m *machine) anyLinked() bool {
	linked, relayed, broken := 0, 0, false
	for _, r := range m.replicas {
		s := m.roster.servers[r.address]
		if s == nil || s.Err != nil || s.Identity == "" || s.Primary {
			continue
		}
		linked += one(!s.Unlinked)
		relayed += s.followers(m.roster.visited)
		broken = broken || s.Unlinked
	}
	// Down a chain, links stay up when the primary dies.
	if broken {
		return linked > relayed
	}
	return linked > 0
}

// primaryAlive reports whether the primary may be taking the application's writes, even if not freshd's.
func (m *machine) primaryAlive() bool {
	if s := m.roster.servers[m.roster.primary.Address]; s != nil && (s.Err == nil || s.Is(store.Denied)) {
		return !m.writer.Is(store.Silent) && !m.writer.Is(store.NotServing) || m.surveyErr != nil && s.Is(store.Denied)
	}
	return m.anyLinked()
}
