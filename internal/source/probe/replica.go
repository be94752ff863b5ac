package probe

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/parse/text"
)

// neverFresh is the lag of a server whose data is of no known age.
const neverFresh = text.MaxDuration

// restartGrace is how long after a primary's start its replicas may take to reconnect. Meanwhile lag only pauses them.
const restartGrace = 10 * time.Second

// replica is one follower of the primary. Two small state machines say where it stands; the rest is their evidence.
type replica struct {
	address   string
	contact   contact
	freshness freshness

	witness  witness
	progress progress
	claim    claim
	samples  []sample
	// usual is the lag that it has when nothing holds it up.
	usual time.Duration
	// timedFrom is when it last began to answer, and joined the same but for brief failures.
	timedFrom, joined clock.Instant
	// delays are the last that were measured, and stand while it cannot be.
	delays []time.Duration

	polling polling
	// shown is what the shard's state in etcd says of its lag.
	shown shownLag
}

// progress is how far a replica has come through the heartbeats.
type progress struct {
	// proven is true once it has served one of this probe's.
	proven bool
	// seen is the commit of the newest beat that it no longer waits for, and advanced when that last moved.
	seen, advanced clock.Instant
	// lag is that beat's, and lacked how old the next was when a poll last found it missing.
	lag, lacked time.Duration
}

// claim is what others say of a replica's data, for when heartbeats cannot tell.
type claim struct {
	// The data dates from no later than written, by the store, and stamped, by an earlier probe's heartbeat.
	written, stamped *clock.Instant
	// inherited is the lag that the last probe gave it.
	inherited time.Duration
	// backlog is how far behind it says that it is while it replicates.
	backlog time.Duration
	// unlinked is since when it has said that it does not replicate.
	unlinked *clock.Instant
}

func newReplica(address string, now clock.Instant) *replica {
	return &replica{
		address: address, freshness: freshness{warming, now}, witness: witness{at: clock.LongAgo}, timedFrom: now, joined: now,
		progress: progress{seen: now, advanced: clock.LongAgo}, polling: polling{last: lastPoll{at: clock.LongAgo, received: clock.LongAgo}},
	}
}

// presentLag returns how far behind a replica is now. It rests on what the replica
// has answered, never on the clock alone, so a probe that is held up ejects nothing.
func (m *machine) presentLag(r *replica, now clock.Instant) time.Duration {
	lag := r.progress.lag
	missesWrites := m.missesWrites(r)
	if missesWrites || m.anyAhead(r) {
		lag = max(lag, r.progress.lacked)
	}
	// One that has not begun to follow a promoted primary also lacks what came before the first heartbeat.
	if missesWrites && r.progress.seen <= m.primaryStarted && r.progress.lacked > r.usual+m.advice.pauseAfter {
		lag = max(lag, r.progress.lacked+m.unnoticed)
	}
	if !r.progress.proven {
		lag = max(lag, r.claim.inherited)
		// Old data is no fault while there has been nothing newer to copy.
		if r.progress.lacked >= m.warmUp()/2 && now.Sub(r.timedFrom) >= m.warmUp() {
			lag = max(lag, m.claimedLag(r, now))
		}
	}
	if missesWrites && !m.beating(now) {
		lag = max(lag, r.claim.backlog)
	}
	if missesWrites && m.cutOff(r, now) {
		lag = max(lag, m.surveyed.Sub(*r.claim.unlinked))
	}
	return min(lag, neverFresh)
}

// missesWrites is false for a replica that kept up until the primary died: the last writes may never have reached anyone.
func (m *machine) missesWrites(r *replica) bool {
	return m.primaryAlive() || r.freshness.isOut() || r.freshness.state == excused
}

// cutOff reports whether a replica says that its link is broken, and no heartbeat says otherwise.
func (m *machine) cutOff(r *replica, now clock.Instant) bool {
	since := r.claim.unlinked
	return since != nil && (!m.beating(now) || r.progress.seen <= *since)
}

func (m *machine) anyAhead(r *replica) bool {
	return slices.ContainsFunc(m.replicas, func(other *replica) bool { return other.progress.proven && other.progress.seen > r.progress.seen })
}

// claimedLag is for a replica that has shown no heartbeat.
func (m *machine) claimedLag(r *replica, now clock.Instant) (lag time.Duration) {
	for _, at := range []*clock.Instant{r.claim.written, r.claim.stamped} {
		if at != nil {
			lag = max(lag, now.Sub(*at))
		}
	}
	// A store that counts whole seconds may be one short. One that says less still is wrong.
	if lag == 0 || lag < r.progress.lacked-m.warmUp()*2/5 {
		return neverFresh
	}
	return lag
}

// judge steps a replica's two state machines.
func (m *machine) judge(r *replica, now clock.Instant) {
	contactWas, was := r.contact.state, r.freshness
	r.contact = r.contact.judged(r.witness, m.advice.silenceLimit(), now)
	switch r.contact.state {
	case unavailable:
		r.freshness = freshness{warming, now}
	case answering:
		reading := lagReading{
			present: m.presentLag(r, now), usual: r.usual,
			proven:       r.progress.proven && !m.cutOff(r, now),
			reconnecting: now.Sub(m.primaryStarted) < restartGrace,
		}
		r.freshness = was.step(reading, thresholds{m.advice.pauseAfter, m.advice.ejectAfter, m.warmUp(), m.keepUp()}, now)
	case unmeasured:
		if m.admitsBeingCutOff(r, now) {
			r.freshness = was.become(behind, now)
		}
	case failing: // nothing new is known of its data
	}
	if r.freshness.isOut() && !was.isOut() {
		m.beginStall(r.address, max(r.timedFrom, now.Add(-m.presentLag(r, now))))
	} else if was.isOut() && !r.freshness.isOut() {
		m.endStall(r.address, was, now)
	}
	changed := r.contact.state != contactWas || r.freshness.state != was.state
	if m.show(r, changed, now) || changed {
		m.news = true
	}
}

// admitsBeingCutOff is for a replica that refuses to show the heartbeat, and still says that its link has long been broken.
func (m *machine) admitsBeingCutOff(r *replica, now clock.Instant) bool {
	s, since := m.roster.servers[r.address], r.claim.unlinked
	if s == nil || s.Err != nil || since == nil || m.advice.ejectAfter == 0 {
		return false
	}
	return m.surveyed.Sub(*since) > m.advice.ejectAfter && now.Sub(m.primaryStarted) >= restartGrace
}

// keepUp is how long an ejected replica must keep up. While the primary has all the reads, it need not wait.
func (m *machine) keepUp() time.Duration {
	if slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.freshness.state == current }) {
		return m.warmUp() / 10
	}
	return 0
}

func (m *machine) judgeAll(now clock.Instant) {
	for _, r := range m.replicas {
		m.judge(r, now)
	}
}

// answersAgain is the transition of a replica whose calls had been failing.
func (m *machine) answersAgain(r *replica, now clock.Instant) {
	if r.contact.state != failing {
		m.reads, m.news = nil, true
		// A short outage must not wipe out what the window holds of the others.
		if !r.progress.proven || now.Sub(r.contact.since) > unmeasuredAfter {
			r.joined = now
		}
	}
	if r.freshness.state == warming {
		r.freshness.since = now
	}
	r.contact, r.timedFrom = contact{}, now
}

func (m *machine) replica(address string) *replica {
	for _, r := range m.replicas {
		if r.address == address {
			return r
		}
	}
	return nil
}

// counted returns the replicas that a read of several servers would meet, and whose lag is known.
func (m *machine) counted() []*replica {
	return slices.DeleteFunc(slices.Clone(m.replicas), func(r *replica) bool { return !r.contact.measurable() || m.drained(r.address) })
}

func (m *machine) drained(address string) bool {
	return slices.Contains(m.roster.seeds.Drained, address)
}
