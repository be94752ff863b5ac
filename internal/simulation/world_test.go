package simulation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
)

const ms = time.Millisecond

// flavour is the way in which a simulated store tells of itself.
type flavour string

const (
	// likePostgres goes by its log, has timelines, and is listed.
	likePostgres flavour = "postgres"
	// likeRedis keeps stamps, shares a history's name down a chain, and is discovered.
	likeRedis flavour = "redis"
	// likeMySQL keeps stamps, names each replica's source, and is discovered.
	likeMySQL flavour = "mysql"
)

var (
	errRefused  = errors.New("connection refused")
	errDenied   = errors.New("permission denied")
	errLoading  = errors.New("loading")
	errStopping = errors.New("shutting down")
	errNoSlot   = errors.New("too many clients")
)

// world is a simulated cluster. Its methods that tests call need mu.
type world struct {
	mu      sync.Mutex
	flavour flavour
	servers []*simServer
	// primary is the one that the application writes to.
	primary *simServer
	// harm lists what freshd has done that it never may.
	harm []string
	// unlisting is true while the list of members cannot be had.
	unlisting bool
	// keepsIdle is true while the application's pool closes no idle connection, and hidesSessions if freshd may not list those.
	keepsIdle, hidesSessions bool
	// poolless is true if the application connects for each read, too briefly for a list to find its session.
	poolless bool
	// lulls are the times in which the application writes nothing.
	lulls []lull
	// trips holds the round trip from a daemon to a server, by their names. Any other is 0.
	trips map[[2]string]time.Duration
	// lists counts the times that it has tried, and calls all that it has made.
	lists, calls int
	// trace sums up the time of every call, to tell one run from another.
	trace uint64
}

type logEntry struct {
	at       time.Time
	position store.Position
	seat     store.Seat
}

type simServer struct {
	*world
	name     string
	upstream *simServer
	log      []logEntry
	delay    time.Duration
	// spread, if set, adds to the delay of each write by its time.
	spread func(time.Time) time.Duration

	boot, timeline int
	histories      []string
	// A replica that is stalled receives and does not apply. One that is cut does neither.
	down, loading, stalled, cut bool
	readOnly, full, commitsWait bool
	// These meet only a new login. One that is frozen answers nothing, and its source goes on listing it.
	stopping, noSlot, loginsHang, nameMoved, newPassword, frozen bool
	// These trouble freshd alone.
	denies, deniesReads, unreachable, blackHole bool
	slowReads                                   int
	// unlisted is for one that its manager has dropped, and unnamed for one that has been in no list of members yet.
	unlisted, unnamed bool

	// troubled is when it last had a fault that keeps freshd from timing it.
	troubled time.Time
	// pathlessAt is when freshd last had no path to it.
	pathlessAt time.Time
	// closedAt is when a new client last could not get in.
	closedAt time.Time
	// connectedUntil is when the application's last session there ends.
	connectedUntil time.Time
	// slowAt is when it last began a slow read.
	slowAt time.Time
	// currentAt is when its data was last up to date, and reads what the application has asked of it.
	currentAt time.Time
	reads     float64
	own       int64
}

func newWorld(f flavour, replicas int) *world {
	w := &world{flavour: f, trips: map[[2]string]time.Duration{}}
	w.primary = w.add()
	for range replicas {
		w.add()
	}
	return w
}

func (w *world) add() *simServer {
	s := &simServer{world: w, name: fmt.Sprintf("db%d:1", len(w.servers)), upstream: w.primary, delay: ms, timeline: 1, histories: []string{"first"}, currentAt: time.Now(), troubled: time.Now()}
	s.readOnly, s.unnamed = s.upstream != nil, w.flavour == likePostgres
	w.servers = append(w.servers, s)
	return s
}

func (s *simServer) linked() bool {
	return s.upstream != nil && !s.down && !s.upstream.down && !s.cut && !s.loading
}

func (s *simServer) delayOf(entry logEntry) time.Duration {
	if s.spread == nil {
		return s.delay
	}
	return s.delay + s.spread(entry.at)
}

// replicate brings every replica up to now. It comes before anything is read or changed.
func (w *world) replicate() {
	now := time.Now()
	for _, s := range w.servers {
		if s.down || s.loading || s.frozen || s.hidden() || s.unnamed {
			s.troubled = now
		}
		if s.unreachable || s.blackHole {
			s.pathlessAt = now
		}
		if s.closed() {
			s.closedAt = now
		}
		if s.linked() && !s.stalled && !s.frozen {
			log := s.upstream.log
			for len(log) > 0 && now.Sub(log[len(log)-1].at) < s.delayOf(log[len(log)-1]) {
				log = log[:len(log)-1]
			}
			s.log, s.histories, s.timeline = slices.Clip(log), s.upstream.histories, s.upstream.timeline
		}
		if s == w.primary || s.linked() && !s.stalled && !s.frozen && (s.upstream == w.primary || s.upstream.currentAt.Equal(now)) {
			s.currentAt = now
		}
	}
}

func (w *world) promote(s *simServer) {
	s.upstream, s.readOnly = nil, false
	s.timeline, s.histories = w.primary.timeline+1, []string{fmt.Sprint("after ", w.primary.timeline), s.histories[0]}
	for _, other := range w.servers {
		if other.upstream != nil {
			other.upstream = s
		}
	}
	w.primary = s
}

// Seeds implements store.Store.
func (d *daemon) Seeds(ctx context.Context) (store.Seeds, error) {
	d.informed.Store(true)
	d.await(ctx, 3*d.skew)
	w := d.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.unlisting && w.flavour == likePostgres {
		w.mu.Unlock()
		d.await(ctx, 3*time.Second)
		w.mu.Lock()
		return store.Seeds{}, errAway
	}
	if w.flavour != likePostgres {
		return store.Seeds{Addresses: []string{w.servers[0].name}, Discover: true}, nil
	}
	var seeds store.Seeds
	for _, s := range w.servers {
		if !s.unlisted {
			seeds.Addresses, s.unnamed = append(seeds.Addresses, s.name), false
		}
	}
	return seeds, nil
}

// node is one daemon's way to one server.
type node struct {
	*simServer
	from *daemon
	// skew keeps its calls from falling on the same instant as another's.
	skew time.Duration
}

// Dial implements store.Store.
func (d *daemon) Dial(address string) (store.Node, error) {
	d.world.mu.Lock()
	defer d.world.mu.Unlock()
	at := slices.IndexFunc(d.world.servers, func(s *simServer) bool { return s.name == address })
	return node{d.world.servers[at], d, 211*time.Duration(at+1) + 17*d.skew}, nil
}

// Renew is a new client's login.
func (s node) Renew(ctx context.Context, _ int) error {
	wait.For(ctx, 3*s.trip())
	hangs := false
	err := s.call(ctx, renewing, func() error {
		hangs = s.loginsHang
		switch {
		case s.stopping:
			return errStopping
		case s.nameMoved:
			return errRefused
		case s.noSlot:
			return errNoSlot
		case s.newPassword:
			return errDenied
		}
		return nil
	})
	if hangs {
		s.from.await(ctx, time.Minute)
		s.from.await(context.WithoutCancel(ctx), s.skew)
		return ctx.Err()
	}
	return err
}

func (*simServer) Close() {}

func (*simServer) Cause(err error) store.Cause {
	switch {
	case errors.Is(err, errDenied):
		return store.Denied
	case errors.Is(err, errLoading):
		return store.NotServing
	case errors.Is(err, errStopping):
		return store.Closing
	case errors.Is(err, errNoSlot):
		return store.Full
	}
	return store.Silent
}

// The kinds of call.
const (
	reading = iota
	writing
	inspecting
	renewing
	listingSessions
	checking
)

func (s node) trip() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.trips[[2]string{s.from.name, s.name}]
}

// call gets through to the server, or not, and then runs with the world locked.
func (s node) call(ctx context.Context, kind int, answer func() error) error {
	halfTrip := s.trip() / 2
	s.from.await(context.WithoutCancel(ctx), halfTrip+ms/10+s.skew+1999*time.Duration(kind))
	defer time.Sleep(halfTrip)
	s.mu.Lock()
	defer s.mu.Unlock()
	// A write has no deadline, so TCP carries it over a gap that is too short for any survey to fail.
	for began := time.Now(); kind == writing && s.from.isolated && time.Since(began) < 3500*ms && ctx.Err() == nil; {
		s.mu.Unlock()
		s.from.await(ctx, tick)
		s.mu.Lock()
	}
	s.replicate()
	s.calls++
	s.trace = document.Mix(s.trace, uint64(time.Now().UnixNano()))
	switch {
	case s.from.dead.Load():
		return errRefused
	case s.blackHole || s.frozen || s.from.isolated:
		s.mu.Unlock()
		s.from.await(ctx, 30*time.Second)
		s.from.await(context.WithoutCancel(ctx), s.skew+1999*time.Duration(kind))
		s.mu.Lock()
		return context.DeadlineExceeded
	case s.down || s.unreachable:
		return errRefused
	case s.denies:
		return errDenied
	}
	return answer()
}

func (s *simServer) position() store.Position {
	if len(s.log) == 0 {
		return 0
	}
	return s.log[len(s.log)-1].position
}

func (s *simServer) stampIn(seat store.Seat) store.Reading {
	for _, entry := range slices.Backward(s.log) {
		if entry.seat == seat {
			return store.Stamp(entry.position).Reading()
		}
	}
	return store.Reading{}
}

func (s node) Read(ctx context.Context, seat store.Seat) (r store.Reading, err error) {
	isSlow := false
	err = s.call(ctx, reading, func() error {
		switch {
		case s.loading:
			return errLoading
		case s.deniesReads:
			return errDenied
		case s.flavour == likePostgres:
			r.Position = s.position() + 1
			if s.upstream == nil {
				r.Order = store.AnyOrder
			}
		default:
			r = s.stampIn(seat)
			r.Restarted = r.Position == 0 && s.boot > 0
		}
		s.own++
		isSlow, s.slowReads = s.slowReads > 0, max(0, s.slowReads-1)
		if isSlow {
			s.slowAt = time.Now()
		}
		return nil
	})
	if isSlow && !wait.For(ctx, 1200*ms) {
		return store.Reading{}, ctx.Err()
	}
	return r, err
}

func (s node) Write(ctx context.Context, h store.Heartbeat) (m store.Mark, err error) {
	sent := time.Now()
	err = s.call(ctx, writing, func() error {
		if s.readOnly || s.full {
			return errDenied
		}
		// One that was sent before the calls of a gap had failed cannot be told from one that was lost there.
		s.from.writes += one(sent.Sub(s.from.reconnected) > store.CallTimeout)
		if s.from.writes > 1 {
			s.harm = append(s.harm, "two writes were in flight")
		}
		for s.commitsWait && !s.down && ctx.Err() == nil {
			s.mu.Unlock()
			wait.For(ctx, 50*ms)
			s.mu.Lock()
		}
		// A commit that is given up on goes on waiting, until the fault ends.
		if s.commitsWait && !s.down {
			return ctx.Err()
		}
		s.from.writes = 0
		if s.down {
			return errRefused
		}
		entry := logEntry{time.Now(), store.Position(h.Stamp), h.Seat}
		m = store.Mark{Position: entry.position, Commit: ms}
		if s.flavour == likePostgres {
			entry.position = s.position() + 100
			m.Position = entry.position + 1
		}
		s.log = append(s.log, entry)
		return nil
	})
	m.Commit += s.trip()
	return m, err
}

func (s node) Inspect(ctx context.Context) (out store.Survey, err error) {
	err = s.call(ctx, inspecting, func() error {
		out = store.Survey{
			Identity: fmt.Sprint(s.name, "/", s.boot), Primary: s.upstream == nil, ReadOnly: s.readOnly, Unlinked: s.upstream != nil && !s.linked(),
			Reads: int64(s.reads) + s.own, NotDemand: s.own,
		}
		frozen := 0
		for _, other := range s.servers {
			if other.upstream == s.simServer && other.linked() {
				out.Downstream, out.Peers = out.Downstream+1, append(out.Peers, other.name)
				out.Fed = append(out.Fed, store.Fed{Applied: other.changes()})
				frozen += one(other.frozen)
			}
		}
		if s.upstream != nil {
			out.Source = s.upstream.name
		}
		out.Stream, out.Reached, out.TellsFed = "changes", map[string]store.Position{"changes": s.changes()}, s.flavour != likeMySQL
		s.describeHistory(&out)
		if out.Acknowledging != nil {
			*out.Acknowledging -= frozen
		}
		return nil
	})
	return out, err
}

// changes is how far it has come in the application's writes, which cease only in a lull.
func (s *simServer) changes() store.Position {
	return store.Position(s.lastWriteBy(s.currentAt.Add(-s.delay)).UnixMilli())
}

func (s *simServer) describeHistory(out *store.Survey) {
	switch s.flavour {
	case likePostgres:
		out.Lineage, out.Position = []string{"system"}, s.position()+1
		if out.Primary {
			out.Timeline = s.timeline
		}
	case likeRedis:
		out.Acknowledging = new(out.Downstream)
		out.Synchrony.Lever = string(policy.Redis)
		if !out.Unlinked {
			out.Lineage = s.histories
		}
	case likeMySQL:
		out.Identity, out.Offers = s.name, []string{s.name}
		if s.linked() {
			out.Stale = new(time.Since(s.currentAt).Truncate(time.Second))
		}
		if out.Primary {
			out.Lineage = out.Offers
		} else if !out.Unlinked {
			out.Lineage = []string{s.upstream.name}
		}
	}
}

func one(so bool) int {
	if so {
		return 1
	}
	return 0
}
