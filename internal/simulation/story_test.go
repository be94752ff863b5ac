package simulation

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
	// rival is a replica that was promoted at rivalSince while the primary lives, or nil.
	rival      *simServer
	rivalSince time.Time
	drained    *simServer
	drainedAt  time.Time
	primaryCap float64
	finalTrace uint64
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
		onReplica("is frozen", func(on bool) { r.frozen = on }),
		onReplica("is shutting down", func(on bool) { r.stopping = on }),
		onReplica("has no free slot", func(on bool) { r.noSlot = on }),
		onReplica("lets logins hang", func(on bool) { r.loginsHang = on }),
		onPath("freshd's password changes", func(on bool) {
			for _, server := range s.servers {
				server.newPassword = on
			}
		}),
		onPath(r.name+" refuses freshd's login", func(on bool) { r.denies = on }),
		onPath(r.name+" refuses freshd's reads", func(on bool) { r.deniesReads = on }),
		onPath("the primary refuses freshd's login", func(on bool) { primary.denies = on }),
		onPath("freshd loses its path to "+r.name, lose(r)),
		onPath("freshd loses its path to every replica", lose(replicas...)),
		func() { s.change(r.name+" takes 1.2s over one read", func() { r.slowReads = 1 }) },
		onPrimary("refuses writes", func(on bool) { primary.full = on }),
		onPrimary("makes commits wait", func(on bool) {
			primary.commitsWait = on
			for _, d := range s.daemons {
				d.writes *= one(on)
			}
		}),
		onPrimary("is down", primary.crash),
		func() { s.failOver(r) },
		func() { s.failOver(r) },
		s.restartDaemon, s.restartDaemon, s.freezeDaemon, s.freezeDaemon, s.isolateDaemon,
		func() { s.troubleEtcd(slow) },
		func() { s.troubleEtcd(full) },
		func() { s.troubleEtcd(away) },
		func() { s.hold("members", "the members cannot be listed", func(on bool) { s.unlisting = on }) },
		func() { s.spoilSpec(s.spec(", capacity: {reads_per_node: 100}")) },
		func() { s.spoilSpec("{target: oops}") },
		func() { s.drain(r) },
		onReplica("stalls", func(on bool) { r.stalled = on }),
		s.keepIdleConnections, s.keepIdleConnections, s.deafenBalancer, s.deafenBalancer,
		func() { s.addWriter(r) },
		func() {
			if len(s.servers) < 5 {
				s.change("a replica joins", func() { s.add() })
			}
		},
	}
	faults[s.random.IntN(len(faults))]()
}

func (s *story) spec(more string) string {
	return fmt.Sprintf("{target: {mean_lag: 50ms}, routing: {max_primary_share: %v}%s}", s.primaryCap, more)
}

// operate is hold for what the operator does through etcd, which must wait until that takes writes.
func (s *story) operate(thing, what string, set func(on bool)) {
	if s.busy[thing] || !s.etcd.takesWrites() {
		return
	}
	s.busy[thing] = true
	s.note("%s", what)
	set(true)
	var undo func()
	undo = func() {
		if !s.etcd.takesWrites() {
			s.after(time.Second, undo)
			return
		}
		s.note("no longer: %s", what)
		set(false)
		s.busy[thing] = false
	}
	s.after(s.between(200*ms, 14*time.Second), undo)
}

func (s *story) spoilSpec(spec string) {
	s.operate("spec", "the spec is "+spec, func(on bool) { s.set(watch.Spec, map[bool]string{true: spec, false: s.spec("")}[on]) })
}

func (s *story) drain(r *simServer) {
	s.operate("drain", r.name+" is drained", func(on bool) {
		s.drained, s.drainedAt = map[bool]*simServer{true: r}[on], time.Now()
		s.set(watch.Drained+"/"+r.name, flagged(on, "yes"))
	})
}

func (s *story) troubleEtcd(trouble health) {
	s.hold("etcd", "etcd is "+string(trouble), func(on bool) { s.etcd.become(map[bool]health{true: trouble, false: well}[on]) })
}

// keepIdleConnections is no fault that freshd could know of where it may not list sessions.
func (s *story) keepIdleConnections() {
	if !s.hidesSessions && !s.poolless {
		s.hold("pool", "the pool keeps its idle connections", func(on bool) { s.keepsIdle = on })
	}
}

func (s *story) deafenBalancer() {
	s.hold("balancer", "the balancer cannot hear", func(on bool) { s.deaf = on })
}

// addWriter promotes a replica by hand. The primary lives, and keeps another replica, so it stays the primary.
func (s *story) addWriter(r *simServer) {
	at := slices.IndexFunc(s.replicas(), func(other *simServer) bool { return other != r && s.server(other).Weight > 0 })
	if at < 0 || len(s.deposed) > 0 || s.server(r).Weight == 0 {
		return
	}
	held := []string{"primary", "path", s.replicas()[at].name}
	if slices.ContainsFunc(held, func(thing string) bool { return s.busy[thing] }) {
		return
	}
	s.hold(r.name, r.name+" takes writes beside the primary", func(on bool) {
		for _, thing := range held {
			s.busy[thing] = on
		}
		r.readOnly, r.troubled = !on, time.Now()
		s.rival, r.upstream = nil, s.primary
		if on {
			s.rival, s.rivalSince = r, time.Now()
			r.upstream, r.timeline, r.histories = nil, r.timeline+1, []string{"by hand", r.histories[0]}
		}
	})
}

func (s *story) freezeDaemon() {
	if d := s.daemons[s.random.IntN(len(s.daemons))]; !s.busy["failover"] {
		s.hold(d.name, d.name+" is frozen", d.freeze)
	}
}

func (s *story) isolateDaemon() {
	if d := s.daemons[s.random.IntN(len(s.daemons))]; !s.busy["failover"] {
		s.hold(d.name, d.name+" loses its path to every server", func(on bool) {
			d.isolated, d.wasIsolated, d.reconnected = on, true, time.Now()
			d.writes = 0 // one that was waiting cannot be told from one that was lost
		})
	}
}

func (s *story) restartDaemon() {
	place := s.random.IntN(len(s.daemons))
	if !s.busy[s.daemons[place].name] && !s.busy["failover"] {
		s.stopFor(place, s.random.IntN(2) == 0, s.between(0, 5*time.Second))
	}
}

func (s *story) stopFor(place int, cleanly bool, length time.Duration) {
	name := s.daemons[place].name
	s.busy[name] = true
	s.note("%s stops (cleanly: %v)", name, cleanly)
	s.daemons[place].stop(cleanly)
	s.after(length, func() {
		s.note("%s starts", name)
		s.restart(place)
		s.busy[name] = false
	})
}

// failOver promotes a replica. The old primary comes back as if nothing had happened, and then its successor restarts.
func (s *story) failOver(to *simServer) {
	known := s.server(to).Weight > 0
	disturbed := s.busy["etcd"] || slices.ContainsFunc(s.daemons, func(d *daemon) bool { return s.busy[d.name] || time.Since(d.resumed) < 3*time.Second })
	if s.busy["primary"] || s.busy["path"] || s.busy[to.name] || disturbed || !known || len(s.deposed) > 0 {
		return
	}
	held := []string{"primary", "path", "failover", to.name}
	for _, thing := range held {
		s.busy[thing] = true
	}
	// Only a timeline can show a failover that freshd did not see.
	old, unseen := s.primary, s.flavour == likePostgres && s.random.IntN(2) == 0
	fenced := s.flavour == likePostgres && s.random.IntN(2) == 0
	for place := range len(s.daemons) * one(unseen) {
		s.stopFor(place, true, 12*time.Second)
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
