package observe

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// Vision says whether a probe's word can be taken.
type Vision int

// The visions.
const (
	// Absent is that of a shard which this daemon does not probe.
	Absent Vision = iota
	// Looking has not seen the servers since it started, or since it was held up.
	Looking
	Seeing
	// Blind has looked, and no server answers it.
	Blind
)

const (
	// GoodFor is how long a probe's word counts after it last showed that it runs.
	GoodFor = time.Second
	// settling is how long heartbeats take to tell a replica that is stale from one that has caught up.
	settling = time.Second
)

// sight is what has been seen since the Watch resumed: since it started, or last ran after being held up or blind.
type sight struct {
	vision Vision
	// stepped is when it last ran, and heldUp when it last found that it had not for a while.
	stepped, heldUp, resumed clock.Instant
	// firstBeat is when the first heartbeat since then was made, if beaten.
	firstBeat clock.Instant
	beaten    bool
	// refused is true if one that was sent since then has failed.
	refused bool
	// mute is when the Watch's word last could not be taken.
	mute clock.Instant
	// heard is when some server last answered.
	heard clock.Instant
	// surveyBegan is when the last survey to have ended began.
	surveyBegan clock.Instant
}

// hear takes the error of a call.
func (s *sight) hear(err error, now clock.Instant) {
	if err == nil {
		s.heard = now
	}
}

func (s *sight) noteStep(now clock.Instant) {
	if now.Sub(s.stepped) > GoodFor {
		s.heldUp = now
		s.resume(now)
	}
	s.stepped = now
}

func (s *sight) resume(now clock.Instant) {
	s.resumed, s.beaten, s.refused, s.vision = now, false, false, Looking
}

func (s *sight) noteBeat(sent, now clock.Instant) {
	if !s.beaten && sent >= s.resumed {
		s.firstBeat, s.beaten = now, true
	}
}

func (s *sight) noteRefusal(sent clock.Instant) { s.refused = s.refused || sent >= s.resumed }

// Vision says whether the last table rests on what has been seen since the Watch resumed.
func (w *Watch) Vision() Vision { return w.sight.vision }

func (w *Watch) look(now clock.Instant) {
	s := &w.sight
	sees := w.Answered || slices.ContainsFunc(w.Replicas, func(r *Replica) bool { return r.Answers() && r.Progress().Proven })
	// Calls take seconds to fail, and meanwhile the standings grow old.
	if began := w.Roster.Began(); s.heard < began && now.Sub(began) > GoodFor || s.heard < s.surveyBegan {
		sees = false
	}
	if s.vision == Blind && sees {
		s.resume(now)
	}
	if s.vision != Seeing {
		s.mute = now
	}
	switch {
	case s.vision == Looking && !w.hasLooked(now):
	case sees:
		s.vision = Seeing
	default:
		s.vision = Blind
	}
}

// hasLooked reports whether enough has been seen to tell a stale replica from one that keeps up.
func (w *Watch) hasLooked(now clock.Instant) bool {
	s := &w.sight
	unsettled := func(r *Replica) bool {
		return r.Standing.State != standing.Serving || r.Progress().Shown < s.firstBeat.Add(-w.Heart.Interval/2)
	}
	switch {
	case s.surveyBegan < s.resumed:
		return false
	case now.Sub(s.resumed) > 5*settling, now.Sub(s.resumed) > 3*settling && w.Failure(now) != nil:
		return true
	case w.SurveyErr != nil || s.refused && !s.beaten:
		// Without heartbeats, it takes two surveys to see a replica stand still.
		return s.surveyBegan.Sub(s.resumed) >= settling || w.Cluster.Primary == nil && now.Sub(s.resumed) >= settling
	case !s.beaten || slices.ContainsFunc(w.Replicas, w.awaitsPoll):
		return false
	}
	return now.Sub(s.firstBeat) >= settling || !slices.ContainsFunc(w.Replicas, unsettled)
}

// awaitsPoll reports whether a replica that takes reads has yet to answer, as when its poll began while there was no path.
// One that a survey has found silent since would only keep the others waiting.
func (w *Watch) awaitsPoll(r *Replica) bool {
	if w.Roster.Silent(r.Address) {
		return false
	}
	outage := r.Outage()
	return r.Standing.State == standing.Serving && r.Progress().Proven && r.Asked() < w.sight.resumed && (outage.Err == nil || outage.Is(store.Silent))
}
