// Package topology keeps track of a shard's members, and of which is the primary. It knows nothing of lag, and does no I/O.
package topology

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
	// ForgetAfter is how long a discovered server that has left, or does not answer, is still named.
	ForgetAfter = 10 * time.Minute
	// switchover is how soon after leaving a replica may turn out to have been promoted,
	// if the primary takes writes. Later it is a copy that was taken away.
	switchover = time.Minute
	// MaxServers bounds what discovery can lead to.
	MaxServers = 256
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

// Server is one known address, with what it last said of itself.
type Server struct {
	Address string
	store.Survey
	// Answered is when it last did, and Followed when it last did so as a replica.
	Answered, Followed clock.Instant
	// Asked is when the question that it last answered was sent.
	Asked clock.Instant
	// silentSince is when the first call of its present silence was made, and together when it last was not alone in that.
	silentSince, together clock.Instant
	// earlier is its position at the survey before.
	earlier store.Position
	// Fault is that of the last inspection, and failures counts those in a row.
	store.Fault
	failures int
	// A server is busy while an inspection is out. A survey does not wait for one that was slow to fail.
	busy, slow bool

	identities identities
	relation   relation
	// left is when it became a leaver.
	left clock.Instant
	// rivalSince is when it began to claim the role beside a primary that takes writes, if isRival.
	rivalSince clock.Instant
	isRival    bool
}

// Current reports whether what it last said still counts.
func (s *Server) Current() bool {
	return s.Identity != "" && (s.failures < misses || s.TurnedAway())
}

// Roster keeps track of who is in the cluster, one survey after another. A server stays known
// while it answers, even after the primary stops listing it: a replica that has lost its link
// still serves reads, and they are the stalest.
type Roster struct {
	servers  map[string]*Server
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
	visited, wave []*Server
	awaited       map[string]bool

	// members keeps the names that a manager gave, also of servers that it has dropped.
	members map[string]string
	// fedWhenWhole is how many replicas the servers said they feed when all last answered.
	fedWhenWhole int
}

// NewRoster takes the addresses that the last probe knew, and its evidence on the primary.
func NewRoster(remembered []string, primary inputs.Primary) *Roster {
	return &Roster{
		servers: map[string]*Server{}, excluded: map[string]bool{}, departed: map[string]clock.Instant{}, awaited: map[string]bool{},
		remembered: remembered, primary: primary, members: map[string]string{},
	}
}

// Begin starts a survey, and returns the addresses to inspect. excluded covers the seeds and the remembered addresses.
func (r *Roster) Begin(seeds store.Seeds, excluded map[string]bool, now clock.Instant) []string {
	r.seeds, r.began, r.visited = seeds, now, nil
	r.noteExcluded(excluded)
	for address, name := range seeds.Members {
		r.noteMember(address, name)
	}
	next := slices.Clone(seeds.Addresses)
	if seeds.Discover {
		next = slices.Concat(next, r.wanted(r.remembered), slices.Sorted(maps.Keys(r.servers)))
	}
	return r.startWave(next, now)
}

func (r *Roster) noteExcluded(verdicts map[string]bool) {
	maps.Copy(r.excluded, verdicts)
	for _, address := range r.seeds.Excluded {
		r.excluded[address] = true
	}
	for _, address := range slices.Concat(slices.Sorted(maps.Keys(verdicts)), r.seeds.Excluded) {
		if r.excluded[address] {
			r.Disown(address)
		}
	}
}

func (r *Roster) wanted(addresses []string) []string {
	return slices.DeleteFunc(slices.Clone(addresses), func(address string) bool { return r.excluded[address] })
}

func (r *Roster) startWave(addresses []string, now clock.Instant) (ask []string) {
	r.wave = nil
	for _, address := range addresses {
		s := r.servers[address]
		if slices.Contains(r.visited, s) || len(r.visited) >= MaxServers {
			continue
		}
		if s == nil {
			s = &Server{Address: address, Answered: now, Followed: now, together: clock.LongAgo}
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

// Answer is what came of inspecting one server.
type Answer struct {
	Address string
	store.Survey
	// Excluded covers the server and those that it names.
	Excluded map[string]bool
	store.Fault
	Sent, Received clock.Instant
}

// Hear takes one answer. It reports whether the survey was waiting for it, and returns any further addresses to inspect.
func (r *Roster) Hear(e Answer, now clock.Instant) (awaited bool, ask []string) {
	r.noteExcluded(e.Excluded)
	awaited = r.awaited[e.Address]
	delete(r.awaited, e.Address)
	if s := r.servers[e.Address]; s != nil {
		s.hear(e)
	}
	if awaited && r.Complete() {
		ask = r.startWave(r.leads(), now)
	}
	return awaited, ask
}

func (s *Server) hear(e Answer) {
	if e.Is(store.Silent) && !s.Is(store.Silent) {
		s.silentSince = e.Sent
	}
	s.busy, s.Fault = false, e.Fault
	s.slow = e.Err != nil && e.Received.Sub(e.Sent) >= store.CallTimeout/2
	if e.Err != nil {
		s.failures++
		return
	}
	s.identities.hear(e.Identity, s.Identity, e.Received)
	s.earlier, s.Survey, s.Answered, s.failures = s.Position, e.Survey, e.Received, 0
	s.Asked = e.Sent
	if !s.Primary {
		s.Followed = e.Received
	}
}

// Complete reports whether the survey has every answer that it waits for.
func (r *Roster) Complete() bool { return len(r.awaited) == 0 }

// leads returns the addresses that the last wave has named.
func (r *Roster) leads() (next []string) {
	for _, s := range r.wave {
		if s.Err != nil || s.relation == leaver || !r.seeds.Discover {
			continue
		}
		next = append(next, r.wanted(s.Peers)...)
		// A replica may know its source by another name, which is of no use once its primary is found.
		hasPrimary := slices.ContainsFunc(r.visited, func(other *Server) bool {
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
func (r *Roster) considered() []*Server {
	return slices.DeleteFunc(slices.Clone(r.visited), func(s *Server) bool {
		return s.relation == leaver && (s.Err != nil || len(s.Lineage) == 0) && !s.listedBy(r.visited)
	})
}

func (s *Server) listedBy(servers []*Server) bool {
	return slices.ContainsFunc(servers, func(other *Server) bool { return slices.Contains(other.Peers, s.Address) })
}

func (r *Roster) isSeed(s *Server) bool { return slices.Contains(r.seeds.Addresses, s.Address) }

// forget drops the servers that are no longer the shard's, and returns their addresses.
func (r *Roster) forget(t *Cluster, considered []*Server, now clock.Instant) (dropped []string) {
	for _, address := range slices.Sorted(maps.Keys(r.servers)) {
		s := r.servers[address]
		if s == t.Primary || slices.Contains(t.Replicas, s) {
			s.relation = member
			delete(r.departed, address)
			r.forgotten = slices.DeleteFunc(r.forgotten, func(other string) bool { return other == address })
			continue
		}
		listed, excluded := slices.Contains(considered, s), r.excluded[address]
		if listed && (r.isSeed(s) || s.Err != nil && !excluded && now.Sub(s.Answered) <= ForgetAfter) {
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
		if gone && s.relation == leaver && (t.Primary.ReadOnly || now.Sub(s.left) < switchover) {
			t.leavers = append(t.leavers, address)
			continue
		}
		if s.relation != stranger {
			r.Disown(address)
		}
		delete(r.servers, address)
		dropped = append(dropped, address)
	}
	return dropped
}

// maxForgotten bounds the addresses that are kept only for a balancer's sake.
const maxForgotten = 32

// Disown notes an address that a balancer may still list, and must not use.
func (r *Roster) Disown(address string) {
	if !slices.Contains(r.forgotten, address) {
		r.forgotten = append(r.forgotten[max(0, len(r.forgotten)+1-maxForgotten):], address)
	}
}

// fed counts the replicas that the servers which answer say they feed. It is
// confirmed if those servers can tell that the replicas still acknowledge.
func (r *Roster) fed() (count int, confirmed bool) {
	confirmed = true
	for _, s := range r.visited {
		if s.Err == nil && s.Downstream > 0 {
			count += *cmp.Or(s.Acknowledging, &s.Downstream)
			confirmed = confirmed && s.Acknowledging != nil
		}
	}
	return count, confirmed
}
