package observe

import (
	"errors"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// primary is what is known of the server that was last the primary.
type primary struct {
	// answered is when it was last asked before its outage.
	answered clock.Instant
	outage   store.Outage
	contact  standing.Contact
	// started is when it last changed or restarted, which its identity tells.
	started  clock.Instant
	identity string
	// identified is when it was last asked, and gave that identity.
	identified clock.Instant
	// unseen is for how long a promoted primary may have taken writes before it was found.
	unseen time.Duration
	// followed is true if some replica told the last survey that it replicates from it.
	followed bool
}

// hear takes what a survey has shown of it.
func (p *primary) hear(roster *topology.Roster, replicas []*Replica, addresses []string, now clock.Instant) {
	address := roster.Primary().Address
	s := roster.Server(address)
	switch {
	case s == nil:
	case s.Err != nil:
		p.outage = p.outage.With(s.Fault, roster.Began()-1)
	case roster.Demoted(s):
		p.outage = p.outage.With(store.Fault{Err: errDemoted, Cause: store.NotServing}, now)
	default:
		// Not every store's identity changes with a restart.
		if p.outage.Err != nil && !p.outage.TurnedAway() {
			p.started = now
		}
		p.outage, p.answered = store.Outage{}, s.Asked
	}
	p.followed = roster.AnyLinked(addresses)
	p.contact = contactOf(p.outage)
	p.contact.Vouched, p.contact.VouchedAt = p.followed || allHidden(roster, replicas), now
	switch {
	case roster.Excluded(address):
		p.contact.Trouble = standing.Excluded
	case errors.Is(p.outage.Err, errDemoted):
		p.contact.Trouble = standing.Demoted
	}
}

var errDemoted = errors.New("it is no longer the primary")

// allHidden reports whether the replicas have fallen silent together with the primary, which points at freshd's own path.
func allHidden(roster *topology.Roster, replicas []*Replica) bool {
	answers := slices.ContainsFunc(replicas, func(r *Replica) bool { return !roster.Silent(r.Address) })
	return !answers && slices.ContainsFunc(replicas, func(r *Replica) bool { return r.Standing.State != standing.Unavailable })
}
