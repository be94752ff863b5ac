package topology

import (
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// What the last survey shows of the servers that did not answer it.

// Silent reports whether a server gave the last survey no answer.
func (r *Roster) Silent(address string) bool {
	s := r.servers[address]
	return s == nil || s.Is(store.Silent)
}

// VouchForSilent reports whether the replicas that are silent are more likely hidden from freshd than down. It is called once for each survey.
func (r *Roster) VouchForSilent(replicas []string, now clock.Instant) bool {
	silent, linked := 0, 0
	for _, address := range replicas {
		if r.Silent(address) {
			silent++
		} else if s := r.servers[address]; s.Err == nil && !s.Unlinked {
			linked++
		}
	}
	fed, confirmed := r.fed()
	if silent == 0 {
		r.fedWhenWhole = fed
	}
	if silent == len(replicas) {
		r.allSilent = now
	}
	// When a path comes back, calls that were lost on it go on failing for a while.
	all := now.Sub(r.allSilent) < 2*store.CallTimeout
	if primary := r.servers[r.primary.Address]; primary != nil && primary.Err != nil {
		return all || primary.Is(store.Denied) // nobody says otherwise
	}
	// A list alone can hold a frozen server. That is the likelier cause where just some are silent, and freshd's own path where all are.
	return fed >= max(r.fedWhenWhole, silent+linked) && (confirmed || all)
}

// AnyLinked reports whether some replica says that it is replicating from the primary.
func (r *Roster) AnyLinked(replicas []string) bool {
	linked, relayed, broken := 0, 0, false
	for _, address := range replicas {
		s := r.servers[address]
		if s == nil || s.Err != nil || s.Identity == "" || s.Primary {
			continue
		}
		relayed += s.followers(r.visited)
		if s.Unlinked {
			broken = true
		} else {
			linked++
		}
	}
	// Down a chain, links stay up when the primary dies.
	if broken {
		return linked > relayed
	}
	return linked > 0
}

// Demoted reports whether a server that answers has stopped presenting itself as a primary.
func (r *Roster) Demoted(s *Server) bool { return !r.claims(s) }
