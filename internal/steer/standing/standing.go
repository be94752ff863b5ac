// Package standing gives one server's verdict from what has been seen of it.
// It does no I/O, and nothing else in freshd compares a lag with a threshold.
package standing

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// State says whether a server's data and health allow it reads.
//
//	Warming ──watched long enough──▶ Serving ◀──caught up── Paused
//	                                    └──past pause_after──▶──┘
//	any ──past eject_after──▶ Ejected ──kept up──▶ Serving
//	any ──down or gone──▶ Unavailable ──answers──▶ Warming
type State string

// The states.
const (
	Warming     State = "warming"
	Serving     State = "serving"
	Paused      State = "paused"
	Ejected     State = "ejected"
	Unavailable State = "unavailable"
)

// Standing is one server's verdict. It is a value: Judge returns the next.
type Standing struct {
	State State
	// Cause is empty while it is Serving.
	Cause Cause
	// Since is when it took that state for that cause.
	Since clock.Instant
	// Unmeasured is why freshd cannot see its lag now, or empty. That alone takes no reads away.
	Unmeasured Cause
	// Closed is why it can take no new connections, or empty. Those that are open may stay.
	Closed Cause
	// Lag is how far behind it was when that was last seen.
	Lag time.Duration
	// Provisional is true while it has yet to show a first heartbeat, and may be much further behind than that.
	Provisional bool

	// hidden is true while freshd has no session there.
	hidden bool
	link   link
	// hasServed is true once it has been Serving, and wasBehind if it has been ejected for its lag since it last was.
	hasServed, wasBehind bool
}

// New returns the standing of a server that has just been found.
func New(now clock.Instant) Standing {
	return Standing{State: Warming, Cause: NotMeasuredYet, Since: now}
}

// Inherit returns the standing to start from, given the last probe's. One that had caught up must show that again.
func Inherit(was Standing) Standing {
	switch was.State {
	case Paused, Ejected:
		return Standing{State: was.State, Cause: Lagging, Lag: was.Lag}
	case Warming:
		return New(0)
	default:
		return Standing{State: was.State, Cause: was.Cause}
	}
}

// Stale reports whether the server's lag keeps reads from it.
func (s Standing) Stale() bool { return s.State == Paused || s.State == Ejected }

// Watched reports whether the server answers freshd, or did a moment ago.
func (s Standing) Watched() bool {
	return s.State != Unavailable && !s.hidden
}

// Differs reports whether two standings differ in more than their figures.
func (s Standing) Differs(other Standing) bool {
	return s.State != other.State || s.Cause != other.Cause || s.Unmeasured != other.Unmeasured || s.Closed != other.Closed
}

func (s Standing) become(state State, cause Cause, now clock.Instant) Standing {
	if state != s.State || cause != s.Cause {
		s.State, s.Cause, s.Since = state, cause, now
	}
	if state == Serving {
		s.hasServed, s.wasBehind = true, false
	} else if state == Ejected && (cause == Lagging || cause == LinkDown) {
		s.wasBehind = true
	}
	return s
}

// Limits are the thresholds. The first two are 0 while there is no plan to give them.
type Limits struct {
	// PauseAfter is counted from the server's usual lag, and EjectAfter from none.
	PauseAfter, EjectAfter time.Duration
	// WarmUp is how long a replica is watched before it serves.
	WarmUp time.Duration
}

// Silence is how long calls to a server may fail before anything is concluded.
func (l Limits) Silence() time.Duration { return min(max(l.EjectAfter, time.Second), time.Minute) }

// Ejectable reports whether a lag is past eject_after.
func (l Limits) Ejectable(lag time.Duration) bool { return l.EjectAfter > 0 && lag > l.EjectAfter }

// Pausable reports whether a lag is so far past a server's usual one that it is paused.
func (l Limits) Pausable(lag, usual time.Duration) bool {
	return l.PauseAfter > 0 && lag-usual > l.PauseAfter
}

// Slow reports whether a usual lag is so long that a pause would be called for, if the server usually had none.
func (l Limits) Slow(usual time.Duration) bool { return l.Pausable(usual, 0) }

// Marks returns the lags at which a server with some usual lag is paused, and ejected. A zero one is none.
func (l Limits) Marks(usual time.Duration) [2]time.Duration {
	if l.PauseAfter == 0 {
		return [2]time.Duration{0, l.EjectAfter}
	}
	return [2]time.Duration{usual + l.PauseAfter, l.EjectAfter}
}

// Judge returns a server's next standing.
func Judge(last Standing, f Facts, limits Limits, now clock.Instant) Standing {
	next := last
	next.link, next.Closed = last.followLink(f), closedFor(f)
	reach, cause := judgeReach(last, f, limits, now)
	switch reach {
	case down:
		next.Unmeasured, next.Closed, next.Lag, next.hidden = "", "", 0, false
		return next.become(Unavailable, cause, now)
	case hidden:
		next.Unmeasured, next.hidden = cause, true
		return next.upAgain(f, now).judgeHidden(f, limits, now)
	case answering:
		next.hidden = false
		next = next.upAgain(f, now)
		if !f.Primary {
			next = next.judgeLag(f, limits, now)
		}
	case failing: // nothing new is known of its data
	}
	if next.Watched() {
		next.Unmeasured = doubt(f)
	}
	return next
}

// doubt returns why not all can be seen of a server that answers.
func doubt(f Facts) Cause {
	switch {
	case f.Balanced:
		return SeveralServers
	case f.Login == LoginRefused:
		return LoginRefused
	case f.Shard.Blind && !f.Primary:
		return NoHeartbeat
	}
	return ""
}

// upAgain is for a server that has been found not to be down.
func (s Standing) upAgain(f Facts, now clock.Instant) Standing {
	switch {
	case f.Primary:
		return s.become(Serving, "", now)
	case s.State == Unavailable:
		return s.become(Warming, NotMeasuredYet, now)
	}
	return s
}
