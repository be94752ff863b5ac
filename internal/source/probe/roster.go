package probe

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

const (
	// misses is how many surveys in a row a server may fail before what it last said stops counting.
	misses = 3
	// forgetAfter is how long a discovered server that has left, or does not answer, is still named.
	forgetAfter = 10 * time.Minute
	// switchover is how soon after leaving a replica may turn out to have been promoted,
	// if the primary takes writes. Later it is a copy that was taken away.
	switchover = time.Minute
	// maxServers bounds what discovery can lead to.
	maxServers = 256
)

// relation is a known address's relation to the shard.
type relation int

const (
	// stranger has not been seen to be part of the shard.
	stranger relation = iota
	// member has, by this probe or the last.
	member
	// leaver was a member, and is still asked in case it is being promoted.
	leaver
)

// server is one known address, with what it last said of itself.
type server struct {
	address string
	store.Survey
	// answered is when it last did, and followed when it last did so as a replica.
	answered, followed clock.Instant
	// earlier is its position at the survey before.
	earlier store.Position
	// fault is that of the last inspection, and failures counts those in a row.
	store.Fault
	failures int
	// A server is busy while an inspection is out. A survey does not wait for one that was slow to fail.
	busy, slow bool

	relation relation
	// left is when it became a leaver.
	left clock.Instant
	// rivalSince is when it began to claim the role beside a primary that takes writes, if isRival.
	rivalSince clock.Instant
	isRival    bool
}

// current reports whether what it last said still counts.
func (s *server) current() bool {
	return s.Identity != "" && (s.failures < misses || s.Is(store.Denied))
}

// roster keeps track of who is in the cluster, one survey after another. A server stays known
// while it answers, even after the primary stops listing it: a replica that has lost its link
// still serves reads, and they are the stalest.
type roster struct {
	servers  map[string]*server
	excluded map[string]bool
	// remembered are the last probe's addresses, until a primary is found.
	remembered []string
	departed   map[string]clock.Instant
	// forgotten are the latest addresses to have been dropped or excluded.
	forgotten []string
	// primary is the evidence on which the primary is chosen. It outlasts the probe.
	primary inputs.Primary

	// The survey under way goes in waves, each of the servers that the last one named.
	seeds         store.Seeds
	began         clock.Instant
	visited, wave []*server
	awaited       map[string]bool
}

func newRoster(remembered []string, primary inputs.Primary) roster {
	return roster{
		servers: map[string]*server{}, excluded: map[string]bool{}, departed: map[string]clock.Instant{}, awaited: map[string]bool{},
		remembered: remembered, primary: primary,
	}
}

// begin starts a survey, and returns the addresses to inspect.
func (r *roster) begin(e seedsListed, now clock.Instant) []string {
	r.seeds, r.began, r.visited = e.Seeds, now, nil
	r.noteExcluded(e.excluded)
	next := slices.Clone(e.Addresses)
	if e.Discover {
		next = slices.Concat(next, r.wanted(r.remembered), slices.Sorted(maps.Keys(r.servers)))
	}
	return r.startWave(next, now)
}

func (r *roster) noteExcluded(verdicts map[string]bool) {
	maps.Copy(r.excluded, verdicts)
	for _, address := range r.seeds.Excluded {
		r.excluded[address] = true
	}
	for _, address := range slices.Concat(slices.Sorted(maps.Keys(verdicts)), r.seeds.Excluded) {
		if r.excluded[address] {
			r.noteForgotten(address)
		}
	}
}

func (r *roster) wanted(addresses []string) []string {
	return slices.DeleteFunc(slices.Clone(addresses), func(address string) bool { return r.excluded[address] })
}

func (r *roster) startWave(addresses []string, now clock.Instant) (ask []string) {
	r.wave = nil
	for _, address := range addresses {
		s := r.servers[address]
		if slices.Contains(r.visited, s) || len(r.visited) >= maxServers {
			continue
		}
		if s == nil {
			s = &server{address: address, answered: now, followed: now}
			if slices.Contains(r.remembered, address) {
				s.relation = member
			}
			r.servers[address] = s
		}
		r.visited, r.wave = append(r.visited, s), append(r.wave, s)
		if !s.slow {
			r.awaited[address] = true
		}
		if !s.busy {
			s.busy = true
			ask = append(ask, address)
		}
	}
	return ask
}

// hear takes one answer. It reports whether the survey was waiting for it, and returns any further addresses to inspect.
func (r *roster) hear(e inspected, now clock.Instant) (awaited bool, ask []string) {
	r.noteExcluded(e.excluded)
	awaited = r.awaited[e.address]
	delete(r.awaited, e.address)
	if s := r.servers[e.address]; s != nil {
		s.hear(e)
	}
	if awaited && r.complete() {
		ask = r.startWave(r.leads(), now)
	}
	return awaited, ask
}

func (s *server) hear(e inspected) {
	s.busy, s.Fault = false, e.Fault
	s.slow = e.Err != nil && e.received.Sub(e.sent) >= store.CallTimeout/2
	if e.Err != nil {
		s.failures++
		return
	}
	s.earlier, s.Survey, s.answered, s.failures = s.Position, e.Survey, e.received, 0
	if !s.Primary {
		s.followed = e.received
	}
}

// complete reports whether the survey has every answer that it waits for.
func (r *roster) complete() bool { return len(r.awaited) == 0 }

// leads returns the addresses that the last wave has named.
func (r *roster) leads() (next []string) {
	for _, s := range r.wave {
		if s.Err != nil || s.relation == leaver || !r.seeds.Discover {
			continue
		}
		next = append(next, r.wanted(s.Peers)...)
		// A replica may know its source by another name, which is of no use once its primary is found.
		hasPrimary := slices.ContainsFunc(r.visited, func(other *server) bool {
			return other.Err == nil && r.claims(other) && (other == s || slices.Contains(other.family(r.visited), s))
		})
		if s.Source != "" && !hasPrimary {
			next = append(next, s.Source)
		}
	}
	return next
}

// considered returns the servers of the survey, seeds first. A leaver is among them only
// where it shows whose it is. Otherwise its troubles may be another cluster's.
func (r *roster) considered() []*server {
	return slices.DeleteFunc(slices.Clone(r.visited), func(s *server) bool {
		return s.relation == leaver && (s.Err != nil || len(s.Lineage) == 0) && !s.listedBy(r.visited)
	})
}

func (s *server) listedBy(servers []*server) bool {
	return slices.ContainsFunc(servers, func(other *server) bool { return slices.Contains(other.Peers, s.address) })
}

func (r *roster) isSeed(s *server) bool { return slices.Contains(r.seeds.Addresses, s.address) }

// forget drops the servers that are no longer the shard's, and returns their addresses.
func (r *roster) forget(t *topology, considered []*server, now clock.Instant) (dropped []string) {
	for _, address := range slices.Sorted(maps.Keys(r.servers)) {
		s := r.servers[address]
		if s == t.primary || slices.Contains(t.replicas, s) {
			s.relation = member
			delete(r.departed, address)
			r.forgotten = slices.DeleteFunc(r.forgotten, func(other string) bool { return other == address })
			continue
		}
		listed, excluded := slices.Contains(considered, s), r.excluded[address]
		if listed && (r.isSeed(s) || s.Err != nil && !excluded && now.Sub(s.answered) <= forgetAfter) {
			continue
		}
		gone := s.relation != stranger && !excluded && (!listed || s.Err == nil) && !t.has(s.Identity)
		if gone && s.relation == member {
			r.departed[address] = now
			if r.seeds.Discover && listed && !t.isAbsent(address) {
				s.relation, s.left = leaver, now
			}
		}
		// A promotion takes several steps, and no time limit fits one during which nothing is written.
		if gone && s.relation == leaver && (t.primary.ReadOnly || now.Sub(s.left) < switchover) {
			t.leavers = append(t.leavers, address)
			continue
		}
		if s.relation != stranger {
			r.noteForgotten(address)
		}
		delete(r.servers, address)
		dropped = append(dropped, address)
	}
	return dropped
}

// maxForgotten bounds the addresses that are kept only for a balancer's sake.
const maxForgotten = 32

func (r *roster) noteForgotten(address string) {
	if !slices.Contains(r.forgotten, address) {
		r.forgotten = append(r.forgotten[max(0, len(r.forgotten)+1-maxForgotten):], address)
	}
}

// fed counts the replicas that the servers which answer say they feed. It is
// confirmed if those servers can tell that the replicas still acknowledge.
func (r *roster) fed() (count int, confirmed bool) {
	confirmed = true
	for _, s := range r.visited {
		if s.Err == nil && s.Downstream > 0 {
			count += *cmp.Or(s.Acknowledging, &s.Downstream)
			confirmed = confirmed && s.Acknowledging != nil
		}
	}
	return count, confirmed
}
