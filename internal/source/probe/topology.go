package probe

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

// topology is the outcome of a survey that found a primary.
type topology struct {
	primary *server
	// replicas includes those that are expected, and do not answer.
	replicas []*server
	absent   []absentee
	// leavers have left, but may yet turn out to have been promoted.
	leavers  []string
	warnings []string
	// unfound is set when the primary has replicas of which none could be found.
	unfound error
}

// absentee is a server that a balancer may know, and must not use.
type absentee struct{ address, why string }

const doesNotAnswer = "does not answer"

func (t topology) has(identity string) bool {
	return t.primary.Identity == identity || slices.ContainsFunc(t.replicas, func(s *server) bool { return s.Identity == identity })
}

func (t topology) hasReplica(address string) bool {
	return slices.ContainsFunc(t.replicas, func(s *server) bool { return s.address == address })
}

func (t topology) isAbsent(address string) bool {
	return slices.ContainsFunc(t.absent, func(a absentee) bool { return a.address == address })
}

// addresses are those from which the next probe must start.
func (t topology) addresses() []string {
	addresses := append(slices.Clone(t.leavers), t.primary.address)
	for _, s := range t.replicas {
		addresses = append(addresses, s.address)
	}
	for _, a := range t.absent {
		if a.why == doesNotAnswer {
			addresses = append(addresses, a.address)
		}
	}
	slices.Sort(addresses)
	return addresses
}

// conclude ends a survey. It picks the primary and its replicas, and returns the addresses that are no longer needed.
func (r *roster) conclude(now clock.Instant) (t topology, dropped []string, err error) {
	servers := r.considered()
	for _, s := range servers {
		if s.Is(store.NotSupported) && !r.excluded[s.address] {
			return t, nil, fmt.Errorf("%s is not supported: %w", s.address, s.Err)
		}
	}
	distinct := r.distinct(servers)
	t.primary = r.choosePrimary(distinct, r.ours(servers))
	if t.primary == nil {
		return t, nil, r.whyNoPrimary(servers)
	}
	histories := append(r.stillOffered(t.primary), t.primary.offers()...)
	r.appoint(t.primary, distinct, now)
	t.warnings = slices.Clone(r.seeds.Warnings)
	r.arrange(&t, servers, distinct, now)
	for _, s := range append([]*server{t.primary}, t.replicas...) {
		histories = append(histories, s.Offers...)
		for _, warning := range s.Warnings {
			t.warnings = append(t.warnings, s.address+" "+warning+".")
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
func (r *roster) distinct(servers []*server) (distinct []*server) {
	for _, s := range servers {
		if !s.current() {
			continue
		}
		twin := slices.IndexFunc(distinct, func(other *server) bool { return other.Identity == s.Identity })
		if twin < 0 {
			distinct = append(distinct, s)
		} else if r.excluded[s.address] {
			r.excluded[distinct[twin].address] = true
		}
	}
	return distinct
}

// arrange sorts the servers other than the primary into replicas and absentees.
func (r *roster) arrange(t *topology, servers, distinct []*server, now clock.Instant) {
	family := t.primary.family(servers)
	for _, s := range servers {
		expected := s.relation == member || r.isSeed(s)
		leaveOut := func(why, warning string) {
			t.warnings = append(t.warnings, s.address+" "+warning+".")
			if expected {
				t.absent = append(t.absent, absentee{s.address, why})
			}
		}
		// While it is silent, what it last said of itself stands.
		mayFollow := s.Identity == "" || slices.Contains(family, s)
		stillWanted := r.isSeed(s) || !s.Is(store.Silent) || now.Sub(s.answered) <= forgetAfter
		switch {
		case s == t.primary || r.excluded[s.address]:
		case !s.current() && mayFollow && stillWanted && (expected || s.Is(store.Denied) && s.listedBy(servers)):
			t.replicas = append(t.replicas, s)
		case !s.current():
			leaveOut(doesNotAnswer, "cannot be used and is not counted: "+text.Cause(s.Err))
		case !slices.Contains(distinct, s):
		case s.earlier > t.primary.Position && t.primary.Position != 0 && slices.Contains(family, s):
			leaveOut("has left the primary's history", "holds writes that the primary lacks, so it cannot follow, and is not counted")
		case slices.Contains(family, s):
			t.replicas = append(t.replicas, s)
		case r.isSeed(s) && s.Primary:
			leaveOut("is no replica of the primary", "is not a replica of "+t.primary.address+" and is not counted. It claims to be a primary itself")
		case r.isSeed(s):
			leaveOut("is no replica of the primary", "is not a replica of "+t.primary.address+" and is not counted")
		}
	}
}

// checkDiscovery warns of replicas that were not found.
func (r *roster) checkDiscovery(t *topology, servers []*server) {
	if first := servers[0]; first.current() && first != t.primary && !first.Primary && !r.isSeed(t.primary) {
		t.warnings = append(t.warnings, fmt.Sprintf("%s is a read-only replica; the heartbeat goes to its primary, %s.", first.address, t.primary.address))
	}
	accounted := len(t.replicas)
	for _, peer := range t.primary.Peers {
		accounted += one(r.excluded[peer])
	}
	if t.primary.Downstream <= accounted {
		return
	}
	missing := fmt.Sprintf("primary feeds %s, of which %d could be measured. If it does not give their addresses, or gives others than freshd must use, list them under replicas",
		text.Plural(t.primary.Downstream, "replica"), len(t.replicas))
	if accounted == 0 {
		t.unfound = errors.New(strings.TrimSpace("the " + missing + ". " + strings.Join(t.warnings, " ")))
		return
	}
	t.warnings = append(t.warnings, "The "+missing+".")
}

// nameDeparted keeps the servers that have lately left among the absent.
func (r *roster) nameDeparted(t *topology, now clock.Instant) {
	for _, address := range slices.Sorted(maps.Keys(r.departed)) {
		if now.Sub(r.departed[address]) > forgetAfter {
			delete(r.departed, address)
		} else if !t.isAbsent(address) {
			t.absent = append(t.absent, absentee{address, standing.Left.Words()})
			t.warnings = append(t.warnings, address+" "+standing.Left.Words()+".")
		}
	}
}
