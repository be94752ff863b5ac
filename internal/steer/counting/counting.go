// Package counting says whether a read can still reach a server, so that the horizon must cover it. It does no I/O.
//
// Daemons do not tell each other what they have promised, and a balancer may follow any of them. Three rules
// make every daemon's promises hold under every other's weights:
//
//  1. A server counts unless there is evidence that no daemon would give it reads: its Absence.
//  2. It gets no weight until it has passed every promise that a daemon may have made without it: its Debt.
//  3. It stops counting once every balancer has been told zero and the application has no session there, or when it is down.
package counting

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// Absence is the evidence that no daemon would give a server reads.
type Absence int

const (
	// Present is for a server that keeps up, or on which reads could fall back.
	Present Absence = iota
	// Behind is so far behind that every daemon has ejected it.
	Behind
	// Benched is kept from reads by the plan or by a drain, and would lengthen the horizon.
	Benched
	// Departed has stopped following the primary, and may still answer.
	Departed
	// Down serves no reads.
	Down
)

// Facts are what is known now of one server.
type Facts struct {
	Absence Absence
	// Offered is true if some daemon may be giving it reads.
	Offered  bool
	Told     Told
	Sessions Sessions
	// ConnectionLife is how long a connection is taken to outlast a weight, where sessions cannot be listed.
	ConnectionLife time.Duration
}

// Told is what this daemon had said of a server to the balancers that ask about it.
type Told struct {
	// AsOf is when that was looked up.
	AsOf clock.Instant
	// Balancer is the one that is longest without a zero, or empty if none asks.
	Balancer string
	// Zero is when that one was last told zero. It is clock.LongAgo if its last word was a weight, or it has had none.
	Zero clock.Instant
}

// Sessions is what is known of the application's sessions on a server.
type Sessions struct {
	// Listed is when the last list was asked for, and Roles names those that had a session then.
	Listed clock.Instant
	Roles  string
	// Unlisted is true if they cannot be listed. Reads then stands in.
	Unlisted bool
	Reads    Reads
}

// Reason is why a server counts.
type Reason int

const (
	// Out is for one that does not count.
	Out Reason = iota
	// MayServe is rule 1.
	MayServe
	// Untold waits for a balancer to be told zero.
	Untold
	// Settling waits for the logins that a balancer has already sent there.
	Settling
	// Unchecked waits for a list of its sessions.
	Unchecked
	// InUse has sessions of the application.
	InUse
	// Lingering cannot have its sessions listed, and may have some.
	Lingering
)

// loginTakes is how long after its last weight a server may gain a session, from a connection that was on its way.
const loginTakes = 250 * time.Millisecond

// Count is one server's verdict. It is a value: Next returns the next.
type Count struct {
	Reason Reason
	// Holder names the balancer that is Untold, or the roles by which it is InUse.
	Holder string
	// Since is when it took that reason.
	Since clock.Instant

	// offered is when some daemon last may have given it reads, and told when every balancer was found to have had a zero since.
	offered, told clock.Instant
	// strayed is when it last served reads long after that.
	strayed clock.Instant
}

// New returns the count of a server of whose past nothing is known.
func New(now clock.Instant) Count {
	return Count{Reason: MayServe, Since: now, offered: now, told: clock.LongAgo, strayed: clock.LongAgo}
}

// Counts reports whether the horizon must cover the server.
func (c Count) Counts() bool { return c.Reason != Out }

// Resumed is for a daemon that told the balancers nothing until a moment. It does not know where reads went meanwhile.
func (c Count) Resumed(at clock.Instant) Count {
	c.offered = max(c.offered, at)
	return c
}

// Next returns the count under some new facts.
func (c Count) Next(f Facts, now clock.Instant) Count {
	if f.Offered {
		c.offered = now
	}
	switch {
	case f.Told.AsOf <= c.offered, f.Told.Balancer != "" && f.Told.Zero <= c.offered:
		c.told = clock.LongAgo
	case c.told == clock.LongAgo:
		c.told = f.Told.AsOf
	}
	if c.strays(f, now) {
		c.strayed = now
	}
	reason, holder := c.why(f, now)
	if reason != c.Reason {
		c.Since = now
	}
	c.Reason, c.Holder = reason, holder
	return c
}

func (c Count) why(f Facts, now clock.Instant) (reason Reason, holder string) {
	switch {
	case f.Offered || f.Absence == Present:
		return MayServe, ""
	// Whoever uses it now did not come through a balancer.
	case f.Absence == Departed && c.Reason == Out:
		return Out, ""
	case f.Absence == Down && c.mayBeConnected(f, now):
		return Lingering, ""
	case f.Absence == Down:
		return Out, ""
	case c.told == clock.LongAgo:
		return Untold, f.Told.Balancer
	case f.Sessions.Unlisted && c.mayBeRead(f, now):
		return Lingering, ""
	case f.Sessions.Unlisted:
		return Out, ""
	case now.Sub(c.told) < loginTakes:
		return Settling, ""
	case f.Sessions.Listed.Sub(c.told) < loginTakes:
		return Unchecked, ""
	case f.Sessions.Roles != "":
		return InUse, f.Sessions.Roles
	}
	return Out, ""
}
