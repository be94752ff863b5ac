package topology

import (
	"errors"
	"fmt"
	"slices"

	"github.com/freshd/freshd/internal/observe/clock"
)

// The primary is chosen on what servers say, never on who is silent. What has been
// learnt is kept in roster.primary, so that an old primary cannot win by coming back first.

func (s *Server) offers() []string {
	if len(s.Offers) > 0 {
		return s.Offers
	}
	return s.Lineage
}

// belongsTo is false only if the server is known to hold another history's data.
func (s *Server) belongsTo(histories []string) bool {
	return len(histories) == 0 || len(s.Lineage) == 0 ||
		slices.ContainsFunc(s.Lineage, func(history string) bool { return slices.Contains(histories, history) })
}

// follows reports whether a replica names another server as its source, in a store where they do.
func (s *Server) follows(source *Server) bool {
	return s != source && !s.Primary && len(source.Offers) > 0 && len(s.Lineage) > 0 && s.belongsTo(source.Offers)
}

// family returns the servers that follow this one, directly or down a chain, for all that is known.
func (s *Server) family(servers []*Server) (replicas []*Server) {
	histories := slices.Clone(s.offers())
	for grew := true; grew; {
		grew = false
		for _, other := range servers {
			if other != s && other.Identity != "" && !other.Primary && !slices.Contains(replicas, other) && other.belongsTo(histories) {
				replicas, histories = append(replicas, other), append(histories, other.Offers...)
				grew = grew || len(other.Offers) > 0
			}
		}
	}
	return replicas
}

// followers counts the replicas that a server feeds. Their own word
// is taken where they give it, as its list can hold some that have left.
func (s *Server) followers(servers []*Server) (count int) {
	if len(s.Offers) == 0 {
		return s.Downstream
	}
	for _, other := range servers {
		if other.follows(s) {
			count++
		}
	}
	return count
}

func (s *Server) feeds(servers []*Server) bool { return s.followers(servers)+s.Downstream > 0 }

// claims reports whether a server presents itself as a primary: it has no
// source, or is the writable half of a pair that replicate each other.
func (r *Roster) claims(s *Server) bool {
	if s.Primary || s.ReadOnly || s.Source == "" {
		return s.Primary
	}
	if s.Address == r.primary.Address && s.Source == r.primary.Partner {
		return true
	}
	return slices.ContainsFunc(r.visited, func(other *Server) bool {
		return other.Err == nil && s.follows(other) && other.follows(s) && (other.ReadOnly || s.Address == r.primary.Address)
	})
}

// ours returns the histories known to be this shard's.
func (r *Roster) ours(servers []*Server) []string {
	ours := slices.Clone(r.primary.Histories)
	if len(servers) == 0 || len(ours) > 0 && !r.seeds.Discover {
		return ours
	}
	// The first server is ours by the operator's word, and so is whatever it follows.
	first := servers[0]
	ours = append(ours, first.Lineage...)
	for _, s := range servers {
		if len(first.Lineage) > 0 && s.Err == nil && r.claims(s) && slices.Contains(s.family(servers), first) {
			ours = slices.Concat(ours, s.Lineage, s.Offers)
		}
	}
	return ours
}

// superseded reports whether a server is known to have been replaced by a later promotion.
func (r *Roster) superseded(s *Server) bool {
	return s.Address != r.primary.Address && s.Timeline > 0 && s.Timeline < r.primary.Timeline && s.belongsTo(r.primary.Histories)
}

// beganAfresh reports whether a server is the primary, restarted under a new history that its replicas have taken up.
func (r *Roster) beganAfresh(s *Server, servers []*Server) bool {
	return s.Address == r.primary.Address && slices.ContainsFunc(s.family(servers), func(other *Server) bool {
		return other.relation == member && other.Err == nil && len(other.Lineage) > 0
	})
}

// eligible reports whether a server that claims the role may have it.
func (r *Roster) eligible(s *Server, servers []*Server, ours []string) bool {
	if r.seeds.Primary != "" {
		return s.Address == r.seeds.Primary
	}
	// A replica that is moved to another cluster leads there, and the probe must not follow it.
	if !s.belongsTo(ours) && !r.isSeed(s) && !r.beganAfresh(s, servers) || r.superseded(s) {
		return false
	}
	incumbent := r.servers[r.primary.Address]
	if s == incumbent {
		return true
	}
	// One that its manager no longer lists is not asked, so its last word would stand for good.
	stands := slices.Contains(r.visited, incumbent) && incumbent.Current() && r.claims(incumbent)
	if slices.Contains(r.primary.SetAside, s.Address) {
		// Only replicas that move to it can give it the role.
		if stands {
			return incumbent.Err == nil && s.followers(servers) > incumbent.followers(servers)
		}
		return s.followers(servers) > 0
	}
	switch {
	case !stands || s.feeds(servers):
		return true
	case incumbent.Err != nil:
		return false // it has only missed a survey, or turns freshd away
	}
	// One that was just detached does not take over from a primary that is merely read-only.
	return !incumbent.feeds(servers) || incumbent.ReadOnly && s.Timeline > incumbent.Timeline
}

// choosePrimary returns the server with the best claim, or nil.
func (r *Roster) choosePrimary(servers []*Server, ours []string) (best *Server) {
	evidence := func(s *Server) []int {
		one := map[bool]int{true: 1}
		return []int{
			one[!s.ReadOnly], one[s.followers(servers) > 0], s.Timeline, s.followers(servers), s.Downstream,
			one[s.belongsTo(r.primary.Histories)], one[s.Address == r.primary.Address],
		}
	}
	for _, s := range servers {
		if s.Err == nil && r.claims(s) && r.eligible(s, servers, ours) && (best == nil || slices.Compare(evidence(s), evidence(best)) > 0) {
			best = s
		}
	}
	return best
}

// appoint records the evidence for a primary and against its rivals.
func (r *Roster) appoint(primary *Server, servers []*Server, now clock.Instant) {
	known := &r.primary
	aside := slices.Clone(known.SetAside)
	// Where timelines count, they already tell an old primary from its successor.
	if known.Address != "" && known.Address != primary.Address && primary.Timeline == 0 {
		aside = append(aside, known.Address)
	}
	for _, s := range servers {
		if s.Err != nil {
			continue
		}
		wasRival := s.isRival
		s.isRival = s != primary && r.claims(s) && !primary.ReadOnly && !r.superseded(s)
		switch {
		case s == primary || !r.claims(s):
			aside = slices.DeleteFunc(aside, func(address string) bool { return address == s.Address })
		case s.isRival && !wasRival:
			s.rivalSince = now
		case s.isRival && now.Sub(s.rivalSince) >= switchover:
			aside = append(aside, s.Address)
		}
	}
	slices.Sort(aside)
	aside = slices.Compact(aside)
	known.SetAside = aside[:min(len(aside), maxForgotten)]
	known.Address, known.Timeline, known.Partner = primary.Address, primary.Timeline, ""
	if !primary.Primary {
		known.Partner = primary.Source
	}
}

// stillOffered returns the shard's histories that are those of a server still known, which may come back as its primary.
func (r *Roster) stillOffered(primary *Server) (histories []string) {
	for _, s := range r.servers {
		if s.Identity == "" && len(primary.Offers) > 0 { // any of them may be its own
			return slices.Clone(r.primary.Histories)
		}
		for _, history := range s.Offers {
			if slices.Contains(r.primary.Histories, history) {
				histories = append(histories, history)
			}
		}
	}
	return histories
}

func (r *Roster) whyNoPrimary(servers []*Server) error {
	address := r.primary.Address
	if r.seeds.Primary != "" {
		address = r.seeds.Primary
	}
	old := ""
	for _, s := range servers {
		if s.Err == nil && s.Primary && (r.superseded(s) || slices.Contains(r.primary.SetAside, s.Address)) {
			old = s.Address + " claims the role, but is an old primary or a detached copy"
		}
	}
	switch primary := r.servers[address]; {
	case slices.Contains(servers, primary) && primary.Err != nil && old != "":
		return fmt.Errorf("%s; cannot use the primary at %s: %w", old, address, primary.Err)
	case slices.Contains(servers, primary) && primary.Err != nil:
		return fmt.Errorf("cannot use the primary at %s: %w", address, primary.Err)
	case r.seeds.Primary != "":
		return fmt.Errorf("%s is named as the primary, but does not have that role yet", address)
	case old != "":
		return errors.New("no primary is known: " + old)
	case len(servers) == 0:
		return errors.New("no server is known")
	}
	for _, s := range servers {
		if s.Err != nil {
			return fmt.Errorf("cannot use %s: %w", s.Address, s.Err)
		}
	}
	advice := ""
	if len(servers[0].Offers) > 0 { // only such a store has pairs
		advice = ". In an active and passive pair, make the passive one read_only"
	}
	return fmt.Errorf("%s is a replica, and no primary is known: every server found replicates from another%s", servers[0].Address, advice)
}

// findSecondWriters names the members that accept writes which the heartbeat does not follow.
func (r *Roster) findSecondWriters(t *Cluster, servers []*Server) {
	for _, s := range servers {
		isMember := (s.relation != stranger || r.isSeed(s)) && !r.excluded[s.Address]
		leads := s.Primary || t.Primary.follows(s)
		if s != t.Primary && isMember && leads && !s.ReadOnly && !t.Primary.ReadOnly {
			t.SecondWriters = append(t.SecondWriters, s.Address)
			t.Warnings = append(t.Warnings, "Both "+t.Primary.Address+" and "+s.Address+" accept writes, so there is no horizon. Stop one, make it a replica, or name it under exclude.")
		}
	}
}
