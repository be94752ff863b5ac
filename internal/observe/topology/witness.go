package topology

import (
	"slices"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// What the last survey shows of the servers that did not answer it.

// Silent reports whether a server gave the last survey no answer.
func (r *Roster) Silent(address string) bool {
	s := r.servers[address]
	return s == nil || s.Is(store.Silent)
}

// Vouch returns the replicas for which there is evidence that they live: they answer, their source sees them
// acknowledge, or they fell silent together with another server. It is called once for each survey.
func (r *Roster) Vouch(replicas []string, now clock.Instant) map[string]bool {
	silent, linked := 0, 0
	for _, address := range replicas {
		if r.Silent(address) {
			silent++
		} else if s := r.servers[address]; s.Err == nil && !s.Unlinked {
			linked++
		}
	}
	fed, acknowledged := r.fed()
	if silent == 0 {
		r.fedWhenWhole = fed
	}
	stillFed := fed >= max(r.fedWhenWhole, silent+linked)
	// With no word from the primary, nobody says that they have stopped replicating.
	if primary := r.servers[r.primary.Address]; primary != nil && primary.Err != nil {
		stillFed, acknowledged = true, false
	}
	nobodyAnswers := silent == len(replicas) && r.Silent(r.primary.Address)
	vouched := map[string]bool{}
	for _, address := range replicas {
		// A list alone can hold a frozen server.
		vouched[address] = !r.Silent(address) || stillFed && (r.fellSilentTogether(r.servers[address], now) || acknowledged || nobodyAnswers)
	}
	return vouched
}

// fellSilentTogether reports whether a server's silence began with another's, which points at freshd's own path.
func (r *Roster) fellSilentTogether(s *Server, now clock.Instant) bool {
	// A call takes this long to fail, both when a path goes and when it comes back.
	const together = 2 * store.CallTimeout
	if s == nil {
		return false
	}
	if slices.ContainsFunc(r.visited, func(other *Server) bool {
		return other != s && other.Is(store.Silent) && other.silentSince.Sub(s.silentSince).Abs() <= together
	}) {
		s.together = now
	}
	return now.Sub(s.together) < together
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
