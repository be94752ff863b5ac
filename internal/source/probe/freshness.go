package probe

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// freshnessState says whether a replica's data is recent enough for reads.
//
//	warming ──watched long enough──▶ current ◀──caught up── lagging
//	                                    └──past pause_after──▶──┘
//	current or lagging ──past eject_after, just after the primary started──▶ excused ──caught up──▶ current
//	any ──past eject_after──▶ behind ◀──▶ recovering ──kept up──▶ current
type freshnessState int

const (
	warming freshnessState = iota
	current
	// lagging is further behind than usual, so that the policy pauses it.
	lagging
	// excused would be behind, were the primary not newly started. It is paused, and keeps its connections.
	excused
	behind
	// recovering is within eject_after again, but has not been for long.
	recovering
)

// freshness is a value: each transition returns the next.
type freshness struct {
	state freshnessState
	since clock.Instant
}

// lagReading is what a step of freshness goes by.
type lagReading struct {
	present, usual time.Duration
	// proven is false until the replica has shown one of this probe's heartbeats.
	proven bool
	// reconnecting is true just after a primary has started.
	reconnecting bool
}

// thresholds are 0 where there is no advice to give them yet.
type thresholds struct{ pauseAfter, ejectAfter, warmUp, keepUp time.Duration }

func (f freshness) isOut() bool { return f.state == behind || f.state == recovering }

func (f freshness) isPaused() bool { return f.state == lagging || f.state == excused }

func (f freshness) become(state freshnessState, now clock.Instant) freshness {
	if state == f.state {
		return f
	}
	return freshness{state, now}
}

func (f freshness) step(lag lagReading, limits thresholds, now clock.Instant) freshness {
	if limits.ejectAfter > 0 && lag.present > limits.ejectAfter {
		if lag.reconnecting && f.state != warming && !f.isOut() {
			return f.become(excused, now)
		}
		return f.become(behind, now)
	}
	next, excess := f.state, lag.present-lag.usual
	switch f.state {
	case warming:
		if now.Sub(f.since) >= limits.warmUp && lag.proven {
			next = current
		}
	case behind:
		if lag.proven {
			next = recovering
		}
	case recovering:
		if now.Sub(f.since) >= limits.keepUp {
			next = current
		}
	case lagging, excused:
		// Half of the way back, or a lag that hovers at the limit would change the weights at every heartbeat.
		if excess <= limits.pauseAfter/2 && lag.proven {
			next = current
		}
	case current:
	}
	if next == current && limits.pauseAfter > 0 && excess > limits.pauseAfter {
		next = lagging
	}
	return f.become(next, now)
}
