package simulation

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/internal/balancer/haproxy/agent"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/source/memory"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// tick is the simulation's step.
const tick = 50 * ms

// sim runs real daemons against a world, inside a synctest bubble.
type sim struct {
	*world
	etcd   *etcd
	fleet  *memory.Fleet
	t      *testing.T
	fields string
	seed   uint64
	began  time.Time

	// daemons are in the order in which the balancer prefers them.
	daemons []*daemon
	// balancer holds the last word on each server in each list.
	balancer map[listing]answer
	// deaf is true while it cannot reach any agent.
	deaf bool

	transcript []string
	said       string
}

type listing struct {
	server *simServer
	tier   agent.Tier
}

// newSim starts one daemon. It takes the spec, and more fields for the source.
func newSim(t *testing.T, w *world, seed uint64, spec, fields string) *sim {
	stored := &etcd{fleet: &memory.Fleet{Stability: policy.DefaultStability()}, health: well, puts: map[string]int{}}
	s := &sim{world: w, etcd: stored, fleet: stored.fleet, t: t, fields: fields, seed: seed, began: time.Now(), balancer: map[listing]answer{}}
	s.set(watch.Spec, spec)
	s.addDaemon()
	return s
}

func (s *sim) addDaemon() {
	s.daemons = append(s.daemons, s.newDaemon(fmt.Sprint("freshd", len(s.daemons))))
}

// stop and start are of the first daemon.
func (s *sim) stop()  { s.daemons[0].stop(true) }
func (s *sim) start() { s.restart(0) }

func (s *sim) restart(place int) { s.daemons[place] = s.newDaemon(s.daemons[place].name) }

// set writes an input, or deletes it if the value is empty.
func (s *sim) set(key, value string) {
	if _, err := s.fleet.Write(s.t.Context(), watch.Write{Key: "shards/a/" + key, Value: value, Delete: value == ""}); err != nil {
		s.t.Fatal(err)
	}
}

func (s *sim) close() {
	for _, d := range s.daemons {
		if d.running() {
			d.stop(false)
		}
	}
}

// pass lets one tick go by, and notes any change in what is stored or in what the balancer has heard.
func (s *sim) pass() {
	time.Sleep(tick)
	synctest.Wait()
	holder := s.etcd.elect(s.daemons)
	if holder.awake() && s.etcd.takesWrites() {
		if _, err := s.fleet.Write(s.t.Context()); err != nil { // for any decision whose time has come
			s.t.Fatal(err)
		}
	}
	for _, d := range s.daemons {
		if d.awake() {
			current := d.pull()
			synctest.Wait()
			d.serve(current && d == holder)
			d.record(s.t)
		}
	}
	s.askAgent()
	s.connect()
	said := s.answers() + "; stored: " + string(s.routing().Status)
	for _, server := range s.routing().Servers {
		said += fmt.Sprintf(" %s=%d(%s%s%s%s)", server.Name, server.Weight, server.State,
			flagged(server.Primary, ",primary"), flagged(server.Paused, ",paused"), flagged(server.Unmeasured, ",unmeasured"))
	}
	if said != s.said {
		s.said = said
		s.note("=> %s", said)
	}
}

func flagged(so bool, word string) string { return strings.Repeat(word, one(so)) }

func (s *sim) wait(length time.Duration) {
	for range length / tick {
		s.pass()
	}
}

// change alters the world, and says so in the transcript.
func (s *sim) change(what string, alter func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replicate()
	alter()
	s.note("%s", what)
}

func (s *sim) note(format string, args ...any) {
	s.transcript = append(s.transcript, fmt.Sprintf("%7.2fs ", time.Since(s.began).Seconds())+fmt.Sprintf(format, args...))
}

func (s *sim) fail(format string, args ...any) {
	s.t.Helper()
	s.note("FAILED: "+format, args...)
	s.t.Fatalf("on a store like %s:\n%s\nwarnings: %q", s.flavour, strings.Join(s.transcript, "\n"), s.advice().Warnings)
}

func (s *sim) advice() policy.Recommendation { return s.fleet.Advice()[0] }

func (s *sim) routing() *policy.Routing {
	if r := s.advice().Routing; r != nil {
		return r
	}
	return &policy.Routing{}
}

// server returns one as it is stored.
func (s *sim) server(of *simServer) policy.Server { return serverIn(s.routing(), of) }

func serverIn(routing *policy.Routing, of *simServer) policy.Server {
	for _, server := range routing.Servers {
		if server.Name == of.name {
			return server
		}
	}
	return policy.Server{}
}

// weight returns what the balancer has heard: 0 for down, and -1 for nothing yet.
func (s *sim) weight(of *simServer) (weight int, isDown bool) {
	heard, has := s.balancer[listing{of, agent.Weighted}]
	if !has {
		return -1, false
	}
	return heard.weight, heard.isDown
}

func (s *sim) report() history.Report {
	book, err := history.Load(s.t.Context(), s.fleet, watch.Keys{}, "a")
	if err != nil {
		s.t.Fatal(err)
	}
	return book.Report("a", history.LimitsOf(s.advice()), time.Hour, time.Now())
}
