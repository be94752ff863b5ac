package standing

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// reach says whether a server answers freshd, and if not whose trouble that is.
type reach int

const (
	answering reach = iota
	// failing has lasted too short a time to mean anything.
	failing
	// hidden is freshd's own trouble: for all that is known, the server serves the application.
	hidden
	down
)

func judgeReach(last Standing, f Facts, limits Limits, now clock.Instant) (reach, Cause) {
	c := f.Contact
	switch {
	case c.Trouble == "":
		return answering, ""
	case c.Trouble == RefusesReads, c.Trouble == Demoted, c.Trouble == Excluded:
		return down, c.Trouble
	case c.Trouble == RefusesLogins && (last.State == Warming || last.State == Unavailable):
		return down, RefusesReads // it is starting, so nobody has a connection there
	case c.Trouble == RefusesLogins:
		return hidden, ""
	case (c.Trouble == LoginRefused || c.Trouble == NoFreeSlot) && now.Sub(c.Since) > time.Second:
		return hidden, c.Trouble
	case now.Sub(c.Since) <= limits.Silence():
		return failing, ""
	case last.State == Unavailable:
		return down, NoAnswer
	case c.VouchedAt <= c.Since: // the others have not been asked yet
		return failing, ""
	case c.Vouched:
		return hidden, NoPath
	}
	return down, NoAnswer
}

// closedFor returns why a new client cannot connect, or nothing.
func closedFor(f Facts) Cause {
	switch {
	case f.Contact.Trouble == RefusesLogins, f.Login == RefusesLogins:
		return RefusesLogins
	case f.Contact.Trouble == NoFreeSlot, f.Login == NoFreeSlot:
		if f.Shard.AllFull && !f.Primary {
			return "" // moving their reads would only fill the primary next
		}
		return NoFreeSlot
	case f.Login == LoginHangs:
		return LoginHangs
	}
	return ""
}
