package shard

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

// steering is the fast loop's state: the weights in force, and whether they may be given out.
type steering struct {
	sight board.Sight
	// live is what they were worked out from.
	live *policy.Live
	// moved is true when a standing or the plan has changed since they were worked out at steered.
	moved   bool
	steered clock.Instant
	// someStale is true while a lag, which may grow, has a part in them, or a server is held back.
	someStale bool

	// stepped is when the machine last ran. resumed is when it started, or last ran after being held up or blind.
	stepped, resumed clock.Instant
	// firstBeat is when the first heartbeat since then was made, if beaten.
	firstBeat clock.Instant
	beaten    bool
	// refused is true if one that was sent since then has failed.
	refused bool
	// heard is when some server last answered.
	heard clock.Instant
	// surveyBegan is when the last survey to have ended began.
	surveyBegan clock.Instant
}

const (
	// restep is the longest that the machine goes without an event, and the weights of a stale server without another look.
	restep = 250 * time.Millisecond
	// settling is how long heartbeats take to tell a replica that is stale from one that has caught up.
	settling = time.Second
)

// hear takes the error of a call.
func (s *steering) hear(err error, now clock.Instant) {
	if err == nil {
		s.heard = now
	}
}

// noteStep finds out whether the machine has been held up.
func (m *machine) noteStep(now clock.Instant) {
	if now.Sub(m.steering.stepped) > board.GoodFor {
		m.resume(now)
	}
	m.steering.stepped = now
}

// resume is for when the machine has been held up or blind. What it knew before then is old.
func (m *machine) resume(now clock.Instant) {
	s := &m.steering
	s.resumed, s.beaten, s.refused, s.sight.Vision = now, false, false, board.Looking
	m.promises.keeper.Forget()
}

func (s *steering) noteBeat(sent, now clock.Instant) {
	if !s.beaten && sent >= s.resumed {
		s.firstBeat, s.beaten = now, true
	}
}

// vision says whether the standings rest on what has been seen since the machine resumed.
func (m *machine) vision(now clock.Instant) board.Vision {
	s := &m.steering
	sees := m.answered || slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.follower.Answers() && r.follower.Progress().Proven })
	// Calls take seconds to fail, and meanwhile the standings grow old.
	if began := m.roster.Began(); s.heard < began && now.Sub(began) > board.GoodFor || s.heard < s.surveyBegan {
		sees = false
	}
	if s.sight.Vision == board.Blind && sees {
		m.resume(now)
	}
	switch {
	case s.sight.Vision == board.Looking && !m.hasLooked(now):
		return board.Looking
	case sees:
		return board.Seeing
	}
	return board.Blind
}

// hasLooked reports whether enough has been seen since the machine resumed to tell a stale replica from one that keeps up.
func (m *machine) hasLooked(now clock.Instant) bool {
	s := &m.steering
	unsettled := func(r *replica) bool {
		return r.standing.State != standing.Serving || r.follower.Progress().Shown < s.firstBeat.Add(-m.Interval/2)
	}
	// Its poll may be one that began while there was no path.
	unheard := func(r *replica) bool {
		outage := r.follower.Outage()
		return r.standing.State == standing.Serving && r.follower.Progress().Proven && r.follower.Asked() < s.resumed && (outage.Err == nil || outage.Is(store.Silent))
	}
	switch {
	case s.surveyBegan < s.resumed:
		return false
	case now.Sub(s.resumed) > 5*settling, now.Sub(s.resumed) > 3*settling && m.failure(now) != nil:
		return true
	case m.surveyErr != nil || s.refused && !s.beaten:
		// Without heartbeats, it takes two surveys to see a replica stand still.
		return s.surveyBegan.Sub(s.resumed) >= settling || m.cluster.Primary == nil && now.Sub(s.resumed) >= settling
	case !s.beaten || slices.ContainsFunc(m.replicas, unheard):
		return false
	}
	return now.Sub(s.firstBeat) >= settling || !slices.ContainsFunc(m.replicas, unsettled)
}

// steer ends every step. It works the weights out again if anything that they rest on has changed.
func (m *machine) steer(now clock.Instant) {
	s := &m.steering
	vision := m.vision(now)
	if vision == s.sight.Vision && !s.moved && (!s.someStale || now.Sub(s.steered) < restep) {
		return
	}
	s.sight.Vision, s.moved, s.steered = vision, false, now
	if vision == board.Looking {
		return
	}
	in := m.advice.Inputs
	s.live = m.live(now)
	in.Live = m.advice.withSecondOpinion(s.live)
	last := s.sight.Routing
	s.sight.Routing = policy.Steer(m.advice.Recommendation.Routing, last, in, nil)
	if in.Live = m.holdBack(in.Live, s.sight.Routing, now); in.Live != nil {
		s.sight.Routing = policy.Steer(m.advice.Recommendation.Routing, last, in, nil)
	}
	s.someStale = in.Live != nil || slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.standing.Stale() })
	events := m.ledger.Follow(s.sight.Routing, history.LimitsOf(m.advice.Recommendation), now, m.wall)
	m.reporting.events = append(m.reporting.events, events...)
	m.news = m.news || len(events) > 0
}
