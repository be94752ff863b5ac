package simulation

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/policy"
)

// readRate is the application's reads a second.
const readRate = 1000

// traffic plays the application's reads, and remembers what it has been promised.
type traffic struct {
	// promised is the latest time before which some daemon has called every write visible.
	promised time.Time
	by       string
	// seemedDown are those that did while they kept a weight or a session, until they have caught up.
	seemedDown map[*simServer]bool
	// unseen are those that have not answered freshd since they were silent.
	unseen map[*simServer]bool
	// excused are the servers on which reads fell back with nowhere else to go, until they have caught up.
	excused map[*simServer]bool
}

// hasUpTo returns the time before which a server truly has every write.
func (j *judge) hasUpTo(s *simServer) time.Time {
	if s == j.primary {
		return time.Now()
	}
	return s.nextWriteFrom(s.currentAt.Add(-s.delay))
}

// checkHorizon is rule 11: no server that a read can reach lacks a write that an answer has called visible.
func (j *judge) checkHorizon() {
	t := &j.traffic
	for _, d := range j.daemons {
		if !d.awake() {
			continue
		}
		if h, _ := d.board.Horizon("a"); h.Until.After(t.promised) {
			t.promised, t.by = h.Until, d.name
		}
	}
	weights, total := j.inUse()
	primaryServes := j.primarySeen > 8*time.Second && j.drained != j.primary
	for _, s := range j.servers {
		if weights[s] > 0 && !s.loading && !s.frozen {
			s.reads += readRate * tick.Seconds() * float64(weights[s]) / float64(total)
		}
		lacks := t.promised.Sub(j.hasUpTo(s))
		reachable := s.hasSession() && !s.down && !s.loading && !s.frozen
		// A failover may lose writes, and with no primary a stale server is better than none.
		t.excused[s] = lacks > 0 && reachable && (t.excused[s] || !primaryServes || slices.Contains(j.deposed, s))
		// One that is down stops counting, so only a zero and the end of its sessions keep reads from it when it is back.
		silent := s.down || s.loading || s.frozen || s.unreachable || s.blackHole
		t.seemedDown[s] = silent && (j.deaf || j.keepsIdle) || t.seemedDown[s] && (time.Since(s.troubled) < 3*time.Second || lacks > 0 || s.stalled || s.cut)
		// Nothing can be asked of one that comes back while it refuses freshd.
		refuses := s.denies || s.deniesReads
		t.unseen[s] = silent || s.pathless() || t.unseen[s] && refuses
		if !reachable || t.excused[s] || t.seemedDown[s] || t.unseen[s] && refuses {
			continue
		}
		j.checked["rule 11"] += one(time.Since(j.hasUpTo(s)) > 200*ms)
		if lacks > 0 {
			j.fail("rule 11: a read can reach %s, which lacks %v of the writes that %s has called visible", s.name, lacks, t.by)
		}
	}
	j.checkSecondWriter()
	// A horizon that promised nothing would keep that rule too.
	calm := !slices.Contains(slices.Collect(maps.Values(j.busy)), true) && len(j.deposed) == 0
	if j.calm = lengthen(j.calm, calm && !slices.ContainsFunc(j.replicas(), func(s *simServer) bool { return time.Since(s.troubled) < tick*10 })); j.calm > 8*time.Second && time.Since(t.promised) > 2*time.Second {
		j.fail("rule 11: all is calm, and the horizon is %v", time.Since(t.promised))
	}
}

// checkSecondWriter is rule 12: no write to a second writer is called visible.
func (j *judge) checkSecondWriter() {
	if j.rival == nil {
		return
	}
	j.checked["rule 12"]++
	if late := j.traffic.promised.Sub(j.rivalSince); late > 0 {
		j.fail("rule 12: %s has called %v of the writes to %s visible", j.traffic.by, late, j.rival.name)
	}
}

// horizon returns a daemon's, which is an hour while it has none.
func (d *daemon) horizon() time.Duration {
	h, _ := d.board.Horizon("a")
	return min(time.Since(h.Until), time.Hour)
}

func (s *sim) expectHorizon(d *daemon, least, most time.Duration) {
	s.t.Helper()
	if got := d.horizon(); got < least || got > most {
		s.fail("the horizon of %s is %v, want %v to %v", d.name, got, least, most)
	}
}

// calmHorizon is a heartbeat's interval and a step.
const calmHorizon = 200 * ms

func TestAStalledReplicaCountsForAsLongAsAReadCanReachIt(t *testing.T) {
	t.Parallel()
	for warning, set := range map[string]func(s *sim, on bool){
		`db1:1 holds the horizon back, as it still has sessions of "app"`:              func(s *sim, on bool) { s.keepsIdle = on },
		"db1:1 holds the horizon back, as it may still get reads from the balancer lb": func(s *sim, on bool) { s.deaf = on },
	} {
		onEveryFlavour(t, 2, func(s *sim) {
			s.change("db1 stalls", func() {
				set(s, true)
				s.servers[1].stalled = true
			})
			s.wait(20 * time.Second)
			s.expectHorizon(s.daemons[0], 20*time.Second, 21*time.Second)
			s.expectWarning(warning)
			s.stop()
			s.start()
			s.wait(10 * time.Second)
			s.expectHorizon(s.daemons[0], 30*time.Second, time.Hour)
			s.change("the cause goes", func() { set(s, false) })
			s.wait(4 * time.Second)
			s.expectHorizon(s.daemons[0], 0, calmHorizon)
		})
	}
}

func TestAServerThatIsTakenOffTheListCountsUntilItsBalancerIsTold(t *testing.T) {
	t.Parallel()
	for _, restarts := range []bool{false, true} {
		simulate(t, likePostgres, 2, simSpec, func(s *sim) {
			s.change("the balancer is cut off, and db1 stalls", func() { s.deaf, s.servers[1].stalled = true, true })
			s.wait(3 * time.Second)
			s.change("db1 is taken off the list", func() { s.servers[1].unlisted = true })
			s.wait(20 * time.Second)
			if restarts {
				s.stop()
				s.start()
			}
			s.wait(topology.ForgetAfter / 2)
			s.expectHorizon(s.daemons[0], time.Hour, time.Hour)
			s.change("the balancer hears again", func() { s.deaf = false })
			s.wait(7 * time.Second)
			s.expectHorizon(s.daemons[0], 0, calmHorizon)
		})
	}
}

func TestOnlyTheDaemonThatIsAskedLeavesAStalledReplicaOut(t *testing.T) {
	t.Parallel()
	simulate(t, likePostgres, 2, simSpec, func(s *sim) {
		s.addDaemon()
		s.wait(10 * time.Second)
		s.change("db1 stalls", func() { s.servers[1].stalled = true })
		s.wait(1800 * ms)
		s.expectHorizon(s.daemons[0], 0, calmHorizon)
		s.wait(10 * time.Second)
		s.expectHorizon(s.daemons[1], 10*time.Second, 12*time.Second)
		s.daemons[0].stop(false)
		s.wait(time.Second)
		s.expectHorizon(s.daemons[1], 0, calmHorizon)
	})
}

func TestABalancerThatHasGoneIsForgottenAfterTenMinutes(t *testing.T) {
	t.Parallel()
	simulate(t, likeRedis, 2, simSpec, func(s *sim) {
		s.change("the balancer goes, and db1 stalls", func() {
			s.deaf, s.servers[1].stalled = true, true
			clear(s.balancer)
		})
		s.wait(10*time.Minute - time.Second)
		s.expectHorizon(s.daemons[0], 9*time.Minute, 11*time.Minute)
		s.wait(3 * time.Second)
		s.expectHorizon(s.daemons[0], 0, calmHorizon)
		if stored, _ := s.fleet.Shard("a"); len(stored.Balancers) > 0 {
			s.fail("etcd still has %v", stored.Balancers)
		}
	})
}

func TestAMonitorOnAStalledReplicaIsNoReader(t *testing.T) {
	t.Parallel()
	for _, hidesSessions := range []bool{false, true} {
		simulate(t, likePostgres, 2, simSpec, func(s *sim) {
			app, monitored := &application{sim: s, rate: 20}, s.servers[1]
			s.change("db1 stalls, under a monitor", func() { s.hidesSessions, monitored.stalled = hidesSessions, true })
			for range 60 {
				app.read(time.Second)
				s.mu.Lock()
				monitored.reads += 5
				s.mu.Unlock()
			}
			if hidesSessions {
				s.expectHorizon(s.daemons[0], time.Minute, 61*time.Second)
				if got := s.routing().Horizon.Unproven; got != "db1:1 does not let freshd list its sessions" {
					s.fail("it says %q", got)
				}
				return
			}
			s.expectHorizon(s.daemons[0], 0, calmHorizon)
			s.change("db1 catches up", func() { monitored.stalled = false })
			app.read(5 * time.Second)
			s.expectOutcome(policy.Met, "counters")
			before := s.lists
			if app.read(time.Minute); s.lists != before || s.warns("served reads") {
				s.fail("in a calm minute, sessions were listed %d times", s.lists-before)
			}
		})
	}
}

// The made-up histories bring a replica back all at once. Here the only one comes back still a little behind.
func TestSimulatedReturnsPassTheHorizonFirst(t *testing.T) {
	t.Parallel()
	for _, behind := range []time.Duration{30 * ms, 70 * ms, 95 * ms} {
		onEveryFlavour(t, 1, func(s *sim) {
			j, replica := newJudge(&story{sim: s, busy: map[string]bool{}, primaryCap: 1}, map[string]int{}), s.servers[1]
			watchFor := func(length time.Duration) {
				for range length / tick {
					s.pass()
					j.check()
				}
			}
			watchFor(9 * time.Second)
			j.busy[replica.name] = true
			s.change("db1 stalls", func() { replica.stalled = true })
			watchFor(9 * time.Second)
			s.change("db1 follows again", func() { replica.stalled, replica.delay = false, behind })
			watchFor(3 * time.Second)
			s.expect("0 100")
		})
	}
}
