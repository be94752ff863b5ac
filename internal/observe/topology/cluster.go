package topology

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// Cluster is the outcome of a survey that found a primary.
type Cluster struct {
	Primary *Server
	// Replicas includes those that are expected, and do not answer.
	Replicas []*Server
	Absent   []Absentee
	// SecondWriters are the members that accept writes beside the primary.
	SecondWriters []string
	Warnings      []string
	// Unfound is set when the primary has replicas of which none could be found.
	Unfound error
	// leavers have left, but may yet turn out to have been promoted.
	leavers []string
}

// Absentee is a server that a balancer may know, and must not use.
type Absentee struct {
	Address string
	Cause   standing.Cause
}

func (t Cluster) has(identity string) bool {
	return t.Primary.Identity == identity || slices.ContainsFunc(t.Replicas, func(s *Server) bool { return s.Identity == identity })
}

// HasReplica reports whether an address is among the replicas.
func (t Cluster) HasReplica(address string) bool {
	return slices.ContainsFunc(t.Replicas, func(s *Server) bool { return s.Address == address })
}

func (t Cluster) isAbsent(address string) bool {
	return slices.ContainsFunc(t.Absent, func(a Absentee) bool { return a.Address == address })
}

// Addresses are those from which the next probe must start.
func (t Cluster) Addresses() []string {
	addresses := slices.Concat(t.leavers, t.SecondWriters, []string{t.Primary.Address})
	for _, s := range t.Replicas {
		addresses = append(addresses, s.Address)
	}
	for _, a := range t.Absent {
		if a.Cause == standing.NoAnswer {
			addresses = append(addresses, a.Address)
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

// Conclude ends a survey. It picks the primary and its replicas, and returns the addresses that are no longer needed.
func (r *Roster) Conclude(now clock.Instant) (t Cluster, dropped []string, err error) {
	servers := r.considered()
	for _, s := range servers {
		if s.Is(store.NotSupported) && !r.excluded[s.Address] {
			return t, nil, fmt.Errorf("%s is not supported: %w", s.Address, s.Err)
		}
	}
	distinct := r.distinct(servers)
	t.Primary = r.choosePrimary(distinct, r.ours(servers))
	if t.Primary == nil {
		return t, nil, r.whyNoPrimary(servers)
	}
	histories := append(r.stillOffered(t.Primary), t.Primary.offers()...)
	r.appoint(t.Primary, distinct, now)
	t.Warnings = slices.Clone(r.seeds.Warnings)
	r.findSecondWriters(&t, distinct)
	r.arrange(&t, servers, distinct, now)
	for _, s := range append([]*Server{t.Primary}, t.Replicas...) {
		histories = append(histories, s.Offers...)
		if s.Balanced() {
			t.Warnings = append(t.Warnings, s.Address+" "+standing.SeveralServers.Words()+", so its lag cannot be measured. Give freshd and the balancer each server's own address.")
		}
		for _, warning := range s.Warnings {
			t.Warnings = append(t.Warnings, s.Address+" "+warning+".")
		}
	}
	r.primary.Histories = slices.Compact(slices.Sorted(slices.Values(histories)))
	if r.seeds.Discover {
		r.checkDiscovery(&t, servers)
	}
	r.remembered = nil
	dropped = r.forget(&t, servers, now)
	r.nameDeparted(&t, now)
	return t, dropped, nil
}

// distinct returns the servers whose word counts, each once under the first of its addresses.
func (r *Roster) distinct(servers []*Server) (distinct []*Server) {
	for _, s := range servers {
		// One that balances is no one server, though it may be the only way to the primary.
		if !s.Current() || s.Balanced() && s.Address != r.primary.Address {
			continue
		}
		twin := slices.IndexFunc(distinct, func(other *Server) bool { return other.Identity == s.Identity })
		if twin < 0 {
			distinct = append(distinct, s)
		} else if r.excluded[s.Address] {
			r.excluded[distinct[twin].Address] = true
		}
	}
	return distinct
}

// arrange sorts the servers other than the primary into replicas and absentees.
func (r *Roster) arrange(t *Cluster, servers, distinct []*Server, now clock.Instant) {
	family := t.Primary.family(servers)
	for _, s := range servers {
		expected := s.relation == member || r.isSeed(s)
		leaveOut := func(cause standing.Cause, warning string) {
			t.Warnings = append(t.Warnings, s.Address+" "+warning+".")
			if expected {
				t.Absent = append(t.Absent, Absentee{s.Address, cause})
			}
		}
		// While it is silent, what it last said of itself stands.
		mayFollow := s.Identity == "" || slices.Contains(family, s)
		stillWanted := r.isSeed(s) || !s.Is(store.Silent) || now.Sub(s.Answered) <= ForgetAfter
		switch {
		case s == t.Primary || r.excluded[s.Address]:
		case !s.Current() && mayFollow && stillWanted && (expected || s.TurnedAway() && s.listedBy(servers)):
			t.Replicas = append(t.Replicas, s)
		case !s.Current():
			leaveOut(standing.NoAnswer, "cannot be used and is not counted: "+text.Cause(s.Err))
		case s.Balanced():
			t.Replicas = append(t.Replicas, s)
		case !slices.Contains(distinct, s):
		case s.earlier > t.Primary.Position && t.Primary.Position != 0 && slices.Contains(family, s):
			leaveOut(standing.Diverged, "holds writes that the primary lacks, so it cannot follow, and is not counted")
		case slices.Contains(family, s):
			t.Replicas = append(t.Replicas, s)
		case r.isSeed(s) && s.Primary:
			leaveOut(standing.NotAReplica, "is not a replica of "+t.Primary.Address+" and is not counted. It claims to be a primary itself")
		case r.isSeed(s):
			leaveOut(standing.NotAReplica, "is not a replica of "+t.Primary.Address+" and is not counted")
		}
	}
}

// checkDiscovery warns of replicas that were not found.
func (r *Roster) checkDiscovery(t *Cluster, servers []*Server) {
	if first := servers[0]; first.Current() && first != t.Primary && !first.Primary && !r.isSeed(t.Primary) {
		t.Warnings = append(t.Warnings, fmt.Sprintf("%s is a read-only replica; the heartbeat goes to its primary, %s.", first.Address, t.Primary.Address))
	}
	accounted := len(t.Replicas)
	for _, peer := range t.Primary.Peers {
		if r.excluded[peer] {
			accounted++
		}
	}
	if t.Primary.Downstream <= accounted {
		return
	}
	missing := fmt.Sprintf("primary feeds %s, of which %d could be measured. If it does not give their addresses, or gives others than freshd must use, list them under replicas",
		text.Plural(t.Primary.Downstream, "replica"), len(t.Replicas))
	if accounted == 0 {
		t.Unfound = errors.New(strings.TrimSpace("the " + missing + ". " + strings.Join(t.Warnings, " ")))
		return
	}
	t.Warnings = append(t.Warnings, "The "+missing+".")
}

// nameDeparted keeps the servers that have lately left among the absent.
func (r *Roster) nameDeparted(t *Cluster, now clock.Instant) {
	for _, address := range slices.Sorted(maps.Keys(r.departed)) {
		if now.Sub(r.departed[address]) > ForgetAfter {
			delete(r.departed, address)
		} else if !t.isAbsent(address) {
			t.Absent = append(t.Absent, Absentee{address, standing.Left})
			t.Warnings = append(t.Warnings, address+" "+standing.Left.Words()+".")
		}
	}
}
