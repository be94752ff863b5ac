package probe

import (
	"errors"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

const (
	// longestGap is the most time between two polls of a replica that is behind or does not answer.
	longestGap = 500 * time.Millisecond
	// recall is how many lags and round trips guide the polls.
	recall = 16
)

// polling times one replica with as few polls as it can. It waits out the
// least lag that it has lately seen, and steps by how much the lags vary.
type polling struct {
	// out is true while a poll has not been answered, and skips if that leaves a beat's first stretch unseen.
	out, skips  bool
	lags, trips []time.Duration
	// early is true if the last beat was already there at the first look.
	early bool
	last  lastPoll
	// blankSince is when it was first found with no heartbeat at all, or nil if it has one.
	blankSince *clock.Instant
}

// lastPoll is when the replica answered the previous poll, when that came back, and by how much it overran.
type lastPoll struct {
	at, received clock.Instant
	overran      time.Duration
}

func remember(recent []time.Duration, d time.Duration) []time.Duration {
	if len(recent) == recall {
		recent = slices.Delete(recent, 0, 1)
	}
	return append(recent, d)
}

func (m *machine) askPoll(r *replica, due clock.Instant, skips bool) {
	// One that has never said who it is may be another cluster's, so its answer would mean nothing.
	if s := m.roster.servers[r.address]; r.polling.out || s == nil || s.Identity == "" {
		return
	}
	r.polling.out, r.polling.skips = true, skips
	m.ask(poll{r.address, due, max(store.CallTimeout, m.advice.silenceLimit())})
}

// planPoll has a replica polled while it lacks a heartbeat or fails. It rests while it has them all.
func (m *machine) planPoll(r *replica, now clock.Instant) {
	if r.polling.out {
		return
	}
	if r.contact.state != answering {
		// At once the first time: a connection that was closed while idle says nothing of the server.
		m.askPoll(r, now.Add(min(time.Millisecond+4*now.Sub(r.contact.since), longestGap, m.surveyEvery())), false)
	} else if next, lacks := m.log.after(r.progress.seen); lacks {
		due, skips := m.whenToLook(r, next)
		m.askPoll(r, due, skips)
	}
}

// whenToLook returns when to look for a beat, and whether that skips its first stretch unseen.
func (m *machine) whenToLook(r *replica, next beat) (due clock.Instant, skips bool) {
	p := &r.polling
	waited := p.last.at.Sub(next.committed)
	var floor, spread time.Duration
	if count := time.Duration(len(p.lags)); count >= recall/2 {
		var mean time.Duration
		for _, lag := range p.lags {
			mean += lag / count
		}
		for _, lag := range p.lags {
			spread += (lag - mean).Abs() / count
		}
		// The jitter spreads the rounding of each lag evenly, so that it cancels in the mean.
		floor = slices.Min(p.lags)
		floor = max(0, floor-m.upTo(m.finestStep(floor)))
	}
	gap := min(max(m.finestStep(waited), min(spread/2, waited/3)), max(longestGap, m.resolution))
	due = p.last.at.Add(gap)
	if waited < 0 || waited+gap < floor {
		due, skips = min(next.committed.Add(floor), max(next.committed, p.last.at).Add(longestGap)), floor > 0
	}
	// A limit is looked at as it passes, whatever the step.
	if limit := r.usual + m.advice.pauseAfter; m.advice.pauseAfter > 0 && waited <= limit {
		due = min(due, next.committed.Add(limit+m.resolution))
	}
	if limit := m.advice.ejectAfter; limit > 0 && waited <= limit {
		due = min(due, next.committed.Add(limit+m.resolution))
	}
	return max(due, p.last.received), skips
}

// finestStep is the finest timing worth having: a long lag needs only a twentieth of itself.
func (m *machine) finestStep(lag time.Duration) time.Duration { return max(m.resolution, lag/20) }

var errNoAnswer = errors.New("it does not answer")

func (m *machine) onPolled(e polled, now clock.Instant) {
	m.noteWaking(e.overslept, e.sent)
	r := m.replica(e.address)
	if r == nil {
		if e.Err == nil && e.Position == 0 && m.cluster.primary != nil && e.address == m.cluster.primary.address {
			m.evicted = now
		}
		return
	}
	r.polling.out = false
	if e.Err != nil {
		m.pollFailed(r, e)
	} else {
		m.pollAnswered(r, e, now)
	}
	m.judge(r, now)
	m.planPoll(r, now)
}

func (m *machine) pollFailed(r *replica, e polled) {
	if took := e.received.Sub(e.sent); took >= e.timeout {
		r.polling.last = lastPoll{e.sent, e.received, took}
		if took > e.timeout+e.timeout/4 || m.pace.lateUntil > e.sent && took > e.timeout+m.tolerance() {
			return // the probe itself was held up
		}
		e.Fault = store.Fault{Err: errNoAnswer, Cause: store.Silent}
	}
	was := r.contact.state
	r.contact = r.contact.failed(e.Fault, e.sent)
	m.news = m.news || r.contact.state == unavailable && was != unavailable
}

func (m *machine) pollAnswered(r *replica, e polled, now clock.Instant) {
	if r.contact.state != answering {
		m.answersAgain(r, now)
	}
	// A slow answer is still what a read made at that moment would get.
	p := &r.polling
	p.trips = remember(p.trips, e.received.Sub(e.sent))
	trip := slices.Min(p.trips)
	if len(p.trips) == 1 { // it may have been a slow one
		trip = min(trip, m.tolerance())
	}
	this := lastPoll{e.sent.Add(trip / 2), e.received, max(0, e.received.Sub(e.due)-2*trip)}
	if !m.lostHeartbeat(r, e.Reading, now) {
		m.advance(r, e.Reading, this)
	}
	p.last = this
}

// lostHeartbeat reports whether a reading is blank because the store has evicted the heartbeat. The beats so far then go untimed.
func (m *machine) lostHeartbeat(r *replica, reading store.Reading, now clock.Instant) bool {
	p := &r.polling
	if reading.Position != 0 {
		p.blankSince = nil
		return false
	}
	if p.blankSince == nil {
		p.blankSince = &now
	}
	if len(m.log.beats) > 0 && now.Sub(m.askedPrimary) >= m.interval && m.surveyErr == nil {
		m.askedPrimary = now
		m.ask(poll{m.cluster.primary.address, now, longestGap})
	}
	if now.Sub(m.evicted) >= m.warmUp() && (!r.progress.proven || now.Sub(*p.blankSince) >= time.Second) {
		return false
	}
	r.progress.seen = max(r.progress.seen, now)
	if r.freshness.isOut() {
		r.progress.lag = max(r.progress.lag, r.progress.lacked)
	}
	r.progress.lacked = 0
	return true
}

// advance takes a reading of the heartbeat.
func (m *machine) advance(r *replica, reading store.Reading, this lastPoll) {
	made, foreign := m.stamper.foreign(reading)
	newest, has := m.log.held(reading.Position)
	switch {
	case foreign && !made.IsZero():
		r.claim.stamped = new(clock.Instant(made.Sub(m.origin)))
	case foreign:
		r.claim.stamped = nil
	case has && (newest.committed > r.progress.seen || !r.progress.proven):
		lag := m.timeArrivals(r, newest, this)
		r.progress = progress{proven: true, seen: newest.committed, advanced: this.at, lag: lag}
	}
	r.progress.lacked = 0
	if next, lacks := m.log.after(r.progress.seen); lacks {
		r.progress.lacked = max(0, this.at.Sub(next.committed))
	}
}

// timeArrivals gives a lag to each beat that has arrived, up to the newest, and returns the least that the newest can have had.
func (m *machine) timeArrivals(r *replica, newest beat, this lastPoll) (present time.Duration) {
	p, first := &r.polling, true
	var trusted *sample
	// After a failure, all that is known is that it lacks nothing older.
	arrived := clock.Since(r.samples, max(r.progress.seen, r.timedFrom)+1, sampleCommitted)
	for i := range arrived {
		s := &arrived[i]
		if s.committed > newest.committed {
			break
		}
		least, most := max(0, p.last.at.Sub(s.committed)), max(0, this.at.Sub(s.committed))
		early := p.skips && first
		if early { // sooner than any lately, and most likely only just
			least = max(least, most-2*m.finestStep(most))
		}
		doubt := this.overran
		if p.last.received > s.committed {
			doubt += p.last.overran
		}
		s.lag, s.timing, first, present = (least+most)/2, timed, false, least
		if doubt > m.tolerance()+least/4 {
			s.timing, present = timedLate, max(0, p.last.at.Sub(s.committed))
			continue
		}
		// Twice running, the lag has fallen. Looking from the start costs many polls, so once is not enough.
		if early && p.early {
			p.lags = p.lags[:0]
		}
		p.early, trusted = early, s
	}
	if trusted != nil {
		p.lags = remember(p.lags, trusted.lag)
	}
	return present
}
