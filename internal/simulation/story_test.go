package probe

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/freshd/freshd/watch"
)

const simSpec = "{target: {mean_lag: 50ms}, routing: {}}"

// story makes up a history: it starts faults at random, and ends each in its time.
type story struct {
	*sim
	random *rand.Rand
	agenda []appointment
	// busy marks what some fault has hold of, so that two do not undo each other.
	busy map[string]bool
	// deposed are the old primaries.
	deposed []*simServer
	drained *simServer
}

type appointment struct {
	at time.Time
	do func()
}

func (s *story) after(pause time.Duration, do func()) {
	s.agenda = append(s.agenda, appointment{time.Now().Add(pause), do})
}

func (s *story) between(least, most time.Duration) time.Duration {
	return least + time.Duration(s.random.Int64N(int64(most-least)))
}

func (s *story) keepAppointments() {
	for i := 0; i < len(s.agenda); i++ {
		if due := s.agenda[i]; !time.Now().Before(due.at) {
			s.agenda = slices.Delete(s.agenda, i, i+1)
			i--
			due.do()
		}
	}
}

func (s *story) replicas() (all []*simServer) {
	for _, server := range s.servers {
		if server.upstream != nil {
			all = append(all, server)
		}
	}
	return all
}

// hold runs a fault for a while, unless another has hold of the same thing.
func (s *story) hold(thing, what string, set func(on bool)) {
	if s.busy[thing] {
		return
	}
	s.busy[thing] = true
	s.change(what, func() { set(true) })
	s.after(s.between(200*ms, 14*time.Second), func() {
		s.change("no longer: "+what, func() { set(false) })
		s.busy[thing] = false
	})
}

func (s *simServer) crash(down bool) {
	s.down, s.boot = down, s.boot+one(down)
}

func (s *story) startFault() {
	replicas, primary := s.replicas(), s.primary
	if len(replicas) == 0 {
		s.change("a replica joins", func() { s.add() })
		return
	}
	r := replicas[s.random.IntN(len(replicas))]
	onReplica := func(what string, set func(bool)) func() {
		return func() { s.hold(r.name, r.name+" "+what, set) }
	}
	onPath := func(what string, set func(bool)) func() {
		return func() { s.hold("path", what, set) }
	}
	onPrimary := func(what string, set func(bool)) func() {
		return func() { s.hold("primary", "the primary "+what, set) }
	}
	silently := s.random.IntN(2) == 0
	lose := func(servers ...*simServer) func(bool) {
		return func(on bool) {
			for _, server := range servers {
				server.unreachable, server.blackHole = on && !silently, on && silently
			}
		}
	}
	faults := []func(){
		onReplica("stalls", func(on bool) { r.stalled = on }),
		onReplica("stalls", func(on bool) { r.stalled = on }),
		onReplica("loses its link", func(on bool) { r.cut = on }),
		onReplica("loses its link", func(on bool) { r.cut = on }),
		onReplica("crashes", r.crash),
		onReplica("is loading", func(on bool) { r.loading = on }),
		onPath(r.name+" refuses freshd's login", func(on bool) { r.denies = on }),
		onPath(r.name+" refuses freshd's reads", func(on bool) { r.deniesReads = on }),
		onPath("the primary refuses freshd's login", func(on bool) { primary.denies = on }),
		onPath("freshd loses its path to "+r.name, lose(r)),
		onPath("freshd loses its path to every replica", lose(replicas...)),
		func() { s.change(r.name+" takes 1.2s over one read", func() { r.slowReads = 1 }) },
		onPrimary("refuses writes", func(on bool) { primary.full = on }),
		onPrimary("makes commits wait", func(on bool) { primary.commitsWait, s.writes = on, s.writes*one(on) }),
		onPrimary("is down", primary.crash),
		func() { s.failOver(r) },
		func() { s.failOver(r) },
		s.restartFreshd,
		func() { s.spoilSpec("{target: {mean_lag: 50ms}, routing: {}, capacity: {reads_per_node: 100}}") },
		func() { s.spoilSpec("{target: oops}") },
		func() { s.drain(r) },
		func() {
			if len(s.servers) < 5 {
				s.change("a replica joins", func() { s.add() })
			}
		},
	}
	faults[s.random.IntN(len(faults))]()
}

func (s *story) spoilSpec(spec string) {
	s.hold("spec", "the spec is "+spec, func(on bool) { s.set(watch.Spec, map[bool]string{true: spec, false: simSpec}[on]) })
}

func (s *story) drain(r *simServer) {
	s.hold("drain", r.name+" is drained", func(on bool) {
		s.drained = map[bool]*simServer{true: r}[on]
		s.set(watch.Drained+"/"+r.name, flagged(on, "yes"))
	})
}

func (s *story) restartFreshd() {
	if s.stop == nil || s.busy["failover"] {
		return
	}
	s.note("freshd stops")
	s.stop()
	s.after(s.between(0, 5*time.Second), s.startFreshd)
}

func (s *story) startFreshd() {
	s.change("freshd starts", func() { s.writes = 0 })
	s.start()
}

// failOver promotes a replica. The old primary comes back as if nothing had happened, and then its successor restarts.
func (s *story) failOver(to *simServer) {
	known := s.server(to).Weight > 0
	if s.busy["primary"] || s.busy["path"] || s.busy[to.name] || s.stop == nil || !known || len(s.deposed) > 0 {
		return
	}
	held := []string{"primary", "path", "failover", to.name}
	for _, thing := range held {
		s.busy[thing] = true
	}
	// Only a timeline can show a failover that freshd did not see.
	old, unseen := s.primary, s.flavour == likePostgres && s.random.IntN(2) == 0
	fenced := s.flavour == likePostgres && s.random.IntN(2) == 0
	if unseen {
		s.note("freshd stops")
		s.stop()
		s.after(12*time.Second, s.startFreshd)
	}
	s.change(fmt.Sprintf("the primary is stopped or fenced (%v), and %s promoted", fenced, to.name), func() {
		old.crash(!fenced)
		old.readOnly = fenced
		s.promote(to)
		s.deposed = append(s.deposed, old)
	})
	s.after(10*time.Second, func() {
		s.change("the old primary takes writes again", func() { old.down, old.readOnly = false, false })
	})
	s.after(18*time.Second, func() { s.change("the new primary is down", func() { to.crash(true) }) })
	s.after(s.between(19*time.Second, 26*time.Second), func() {
		s.change("the new primary is up", func() { to.crash(false) })
		for _, thing := range held {
			s.busy[thing] = false
		}
	})
}
