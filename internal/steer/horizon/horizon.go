// Package horizon says up to when every confirmed write is on each server that a read can reach.
// It does no I/O.
//
// Daemons do not tell each other what they have promised, and a balancer may follow any of them.
// So each keeps to two rules, which together make every daemon's answers hold under every other's weights:
//
//   - A server is left out only while there is evidence that no daemon would give it reads. No promise
//     reaches further than standing.ReturnGrace past that evidence.
//   - A server that may have been left out gets no reads until it has passed every such promise.
package horizon

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer/standing"
)

// Server is what is known of one server now.
type Server struct {
	Name    string
	Primary bool
	Weight  int
	// Watermark is when the newest heartbeat that it has shown was sent, or clock.LongAgo.
	Watermark clock.Instant
	// Unmeasured is true while freshd cannot see its data, and Unordered if commits can overtake the heartbeat there.
	Unmeasured, Unordered bool
	// FallBack is true if reads may be sent there at any moment, with or without a weight.
	FallBack, Drained bool
	Absence           Absence
	// Seen is when the evidence for an Ejected server was last renewed.
	Seen  clock.Instant
	Reads Reads
}

// Absence is why a server with no weight will not get one at once.
type Absence int

const (
	// None is for one that keeps up. Counting it costs nothing, and some daemon may be using it.
	None Absence = iota
	// Ejected is so far behind that every daemon has ejected it.
	Ejected
	// Gone is down, has left, or is drained and cannot be measured.
	Gone
	// Slow keeps up, but always by so much that counting it would cost.
	Slow
	// Slowish is near that, and another daemon may think it Slow.
	Slowish
)

// Reads is what a server's own counter has lately shown.
type Reads int

// The readings.
const (
	Uncounted Reads = iota
	Idle
	Busy
)

// Marks is one answer. Its times are those before which every confirmed write is visible.
type Marks struct {
	Until clock.Instant
	// Unknown is why there is no such time for the shard, or empty.
	Unknown string
	// Servers are those that a read can reach.
	Servers []Mark
}

// Mark is one server's part. Its Until is clock.LongAgo if that is not known.
type Mark struct {
	Name    string
	Primary bool
	Weight  int
	Until   clock.Instant
}

const (
	// disagreement is by how long another daemon, or a balancer that must turn to another, may be later in taking a weight away.
	disagreement = 400 * time.Millisecond
	// uncountedFor takes its place where no counter would show reads that go on.
	uncountedFor = 5 * time.Second
	// strayFor is how long a server counts after reads that no weight explains, since a pool's may come in bursts.
	strayFor = 10 * time.Second
	// A slow server is left out after slowFor with no weight. Within planKnownIn of
	// a change in etcd, every daemon has it, or knows that etcd is away.
	slowFor, planKnownIn = 3 * time.Second, 4 * time.Second
)

// Keeper follows one shard. The zero Keeper has promised nothing.
type Keeper struct {
	// Lingers is for how long reads may go on after a weight has gone.
	Lingers time.Duration
	records map[string]*record
	marks   *Marks
	scratch []Mark
}

type record struct {
	// reachable is when a new connection last could have gone there, and strayed when it last served reads long after that.
	reachable, strayed clock.Instant
	// resting is when it last was anything but a slow server with no weight.
	resting clock.Instant
	// owes is the watermark that it must reach in order to get a weight, and held is true while that keeps one from it.
	owes          clock.Instant
	held, leftOut bool
}

// Forget is for a daemon that has been held up. It does not know where reads have gone meanwhile.
func (k *Keeper) Forget() { clear(k.records) }

func (k *Keeper) record(name string, now clock.Instant) *record {
	if k.records == nil {
		k.records = map[string]*record{}
	}
	if k.records[name] == nil {
		k.records[name] = &record{reachable: now, strayed: clock.LongAgo, resting: now, owes: clock.LongAgo}
	}
	return k.records[name]
}

// Hold takes a server with the weight that it would get, and reports whether that must wait. It counts from now on.
// While no heartbeats are made, last is when the last was sent, as no promise reaches further. Otherwise it is the zero Instant.
func (k *Keeper) Hold(s Server, last, now clock.Instant) bool {
	r := k.record(s.Name, now)
	owes := r.owes
	if last != 0 {
		owes = min(owes, last)
	}
	// Nothing is promised while a server that counts cannot be measured.
	excused := (s.Unmeasured || s.Watermark == clock.LongAgo) && now > r.owes
	r.held = s.Weight > 0 && s.Watermark < owes && !excused
	return r.held
}

// Update returns the present answer, which is the same pointer for as long as it says the same.
func (k *Keeper) Update(servers []Server, now clock.Instant) *Marks {
	next := Marks{Until: now, Servers: k.scratch[:0]}
	// A daemon that cannot see one server may be wrong about another's being down.
	doubtsItself := slices.ContainsFunc(servers, func(s Server) bool { return s.Unmeasured && s.Absence == None })
	for _, s := range servers {
		if doubtsItself {
			k.Reachable(s.Name, now)
		}
		if !k.counts(s, now) {
			if s.Absence == Ejected {
				next.Until = min(next.Until, s.Seen.Add(standing.ReturnGrace))
			}
			continue
		}
		mark := Mark{s.Name, s.Primary, s.Weight, s.Watermark}
		if why := s.doubt(); why != "" {
			mark.Until = clock.LongAgo
			if next.Unknown == "" {
				next.Unknown = s.Name + " " + why
			}
		}
		next.Until, next.Servers = min(next.Until, mark.Until), append(next.Servers, mark)
	}
	if len(next.Servers) == 0 {
		next.Until, next.Unknown = clock.LongAgo, "no server takes reads"
	}
	k.dropDeparted(servers)
	k.scratch = next.Servers
	if last := k.marks; last == nil || last.Until != next.Until || last.Unknown != next.Unknown || !slices.Equal(last.Servers, next.Servers) {
		k.marks = &Marks{next.Until, next.Unknown, slices.Clone(next.Servers)}
	}
	return k.marks
}

func (s Server) doubt() string {
	switch {
	case s.Unmeasured:
		return "is not measured"
	case s.Unordered:
		return "can apply the heartbeat before earlier writes"
	case s.Watermark == clock.LongAgo:
		return "has not shown a heartbeat yet"
	}
	return ""
}

// counts reports whether a read can reach a server, or soon could.
func (k *Keeper) counts(s Server, now clock.Instant) bool {
	r := k.record(s.Name, now)
	wanted := s.Weight > 0 || s.FallBack || r.held
	if wanted || s.Absence != Slow && s.Absence != Slowish {
		r.resting = now
	}
	// These two come back by a word in etcd, which another daemon may hear later.
	if now.Sub(r.resting) > slowFor/2 || s.Drained && (s.Absence == Ejected || s.Absence == Gone) {
		r.owes = now.Add(planKnownIn)
	}
	if s.Absence == Gone && r.leftOut {
		r.owes = max(r.owes, now.Add(standing.ReturnGrace))
	}
	lingers := k.Lingers + disagreement
	if s.Reads == Uncounted && s.Absence != Gone {
		lingers = k.Lingers + uncountedFor
	}
	switch {
	case wanted:
		r.reachable = now
	case s.Reads == Busy && now.Sub(r.reachable) > lingers+2*time.Second && (s.Absence != Gone || !r.leftOut):
		r.strayed = now
	}
	absent := s.Absence == Ejected || s.Absence == Gone || s.Absence == Slow && now.Sub(r.resting) > slowFor
	// One that has gone may have users of its own.
	read := s.Reads == Busy && (s.Absence != Gone || !r.leftOut) || now.Sub(r.strayed) < strayFor
	r.leftOut = absent && !read && now.Sub(r.reachable) > lingers
	return !r.leftOut
}

// Reachable notes that some other daemon may be giving a server reads now.
func (k *Keeper) Reachable(name string, now clock.Instant) { k.record(name, now).reachable = now }

func (k *Keeper) dropDeparted(servers []Server) {
	if len(k.records) <= len(servers) {
		return
	}
	for name := range k.records {
		if !slices.ContainsFunc(servers, func(s Server) bool { return s.Name == name }) {
			delete(k.records, name)
		}
	}
}
