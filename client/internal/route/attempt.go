package route

import (
	"errors"
	"time"

	"github.com/freshd/freshd/client/internal/session"
)

// Attempt is one try of a read on one server.
type Attempt[S any] struct {
	Server S
	// Check is nil if the query alone will do.
	*Check
}

// Check is what an adapter must ask the server beside the query, on the same connection.
// Before the query, in a statement of its own, it asks for the server's Place, and passes that to Admit.
// If the check Tracks, it asks again once the rows have been read, and passes that to Saw.
type Check struct {
	// AsPrimary is true if the server is taken for the primary. Otherwise it is to be asked about History.
	AsPrimary bool
	History   string

	session *session.Session
	shard   session.ID
	need    session.Need

	outcome outcome
	has     session.Reach
	// keptFrom is the server's address, once the application has been given its answer.
	keptFrom string
}

type outcome int

const (
	unasked outcome = iota
	admitted
	missed
)

var errBehind = errors.New("it lacks what the session has written or seen")

// Admit returns an error if the query's answer must not be used. The adapter returns that error.
func (c *Check) Admit(p Place) error {
	c.outcome = missed
	switch {
	case c.AsPrimary && !p.Primary:
		return errNotPrimary
	case !c.AsPrimary && c.session != nil && (len(p.Has) == 0 || !p.Has.Covers(c.need.Reach)):
		return errBehind
	}
	c.outcome, c.has = admitted, p.Has
	return nil
}

// Tracks reports whether the read belongs to a session. It is false for nil.
func (c *Check) Tracks() bool { return c != nil && c.session != nil }

// Saw must be called once for each answer that Tracks, after Read has returned it. If the place could not be had, it takes the zero Place.
func (c *Check) Saw(p Place) {
	if c.keptFrom == "" {
		return
	}
	defer c.session.Closed(c.shard, c.keptFrom)
	if c.AsPrimary {
		c.session.SawPrimary(c.shard, c.need, p.own(), time.Now())
		return
	}
	c.session.SawReplica(c.shard, session.Position{History: session.IDOf(c.History), Reach: p.Shows})
}

// missed is false for nil.
func (c *Check) missed() bool { return c != nil && c.outcome == missed }

// mayBeBehind reports whether the query's own error may be due to the server's data. A
// query for a table that the session has just made fails before any position comes back. It is false for nil.
func (c *Check) mayBeBehind() bool { return c.Tracks() && c.outcome == unasked && !c.AsPrimary }

// beats reports whether one admitted server had come further than another.
func (c *Check) beats(other *Check) bool {
	if c.AsPrimary || other.AsPrimary {
		return c.AsPrimary
	}
	return len(c.has) > 0 && !other.has.Covers(c.has)
}
