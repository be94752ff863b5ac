package shard

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer/board"
	"github.com/freshd/freshd/internal/steer/standing"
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
	// someStale is true while a lag, which may grow, has a part in them.
	someStale bool

	// stepped is when the machine last ran. resumed is when it started, or last ran after being held up.
	stepped, resumed clock.Instant
	// firstBeat is when the first heartbeat since then was made, if beaten.
	firstBeat clock.Instant
	beaten    bool
	// surveyBegan is when the last survey to have ended began.
	surveyBegan clock.Instant
}

const (
	// restep is the longest that the machine goes without an event, and the weights of a stale server without another look.
	restep = 250 * time.Millisecond
	// settling is how long heartbeats take to tell a replica that is stale from one that has caught up.
	settling = time.Second
)

// noteStep finds out whether the machine has been held up. What it knew before then is old.
func (s *steering) noteStep(now clock.Instant) {
	if now.Sub(s.stepped) > board.GoodFor {
		s.resumed, s.beaten, s.sight.Vision = now, false, board.Looking
	}
	s.stepped = now
}

func (s *steering) noteBeat(sent, now clock.Instant) {
	if !s.beaten && sent >= s.resumed {
		s.firstBeat, s.beaten = now, true
	}
}

// vision says whether the standings rest on what has been seen since the machine resumed.
func (m *machine) vision(now clock.Instant) board.Vision {
	s := &m.steering
	if s.sight.Vision == board.Looking {
		unsettled := func(r *replica) bool {
			return r.standing.State != standing.Serving || r.follower.Progress().Shown < s.firstBeat.Add(-m.Interval/2)
		}
		settled := s.beaten && (now.Sub(s.firstBeat) >= settling || !slices.ContainsFunc(m.replicas, unsettled))
		cannotBeat := m.failure(now) != nil && now.Sub(s.resumed) >= settling || now.Sub(s.resumed) > 5*settling
		if s.surveyBegan < s.resumed || !settled && !cannotBeat {
			return board.Looking
		}
	}
	if m.answered || slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.follower.Answers() && r.follower.Progress().Proven }) {
		return board.Seeing
	}
	return board.Blind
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
	s.sight.Routing = policy.Steer(m.advice.Recommendation.Routing, s.sight.Routing, in, nil)
	s.someStale = slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.standing.Stale() })
	events := m.ledger.Follow(s.sight.Routing, history.LimitsOf(m.advice.Recommendation), now, m.wall)
	m.reporting.events = append(m.reporting.events, events...)
	m.news = m.news || len(events) > 0
}
