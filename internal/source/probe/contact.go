package probe

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// contactState says whether a server answers freshd, and if not whose trouble that is.
//
//	answering ──a call fails──▶ failing ──the trouble is freshd's──▶ unmeasured
//	    ▲                          │                                     │
//	    └──a call succeeds, from any state     └──it is the server's──▶ unavailable
type contactState int

const (
	answering contactState = iota
	// failing has lasted too short a time to mean anything.
	failing
	// unmeasured keeps the server's weight: for all that is known it serves the application.
	unmeasured
	// unavailable takes the server out.
	unavailable
)

// contact is a value: each transition returns the next.
type contact struct {
	state contactState
	// since is when the first of the failed calls was made, and fault that of the last.
	since clock.Instant
	store.Fault
}

// failed takes a call that was made at a moment, and failed.
func (c contact) failed(f store.Fault, sent clock.Instant) contact {
	if c.state == answering {
		c.state, c.since = failing, sent
	}
	c.Fault = f
	if f.Cause == store.NotServing {
		c.state = unavailable
	}
	return c
}

// witness is what the other servers say of one that is silent.
type witness struct {
	// alive is true if they still replicate with it.
	alive bool
	// at is when they were asked.
	at clock.Instant
}

// judged decides whose trouble a failure is, once it has lasted longer than a limit.
func (c contact) judged(others witness, limit time.Duration, now clock.Instant) contact {
	switch {
	case c.state == answering || now.Sub(c.since) <= limit:
	case c.Cause == store.Denied:
		c.state = unmeasured
	case c.state == unavailable || others.at <= c.since:
	case others.alive:
		c.state = unmeasured
	default:
		c.state = unavailable
	}
	return c
}

// measurable reports whether its lag is being followed.
func (c contact) measurable() bool { return c.state == answering || c.state == failing }
