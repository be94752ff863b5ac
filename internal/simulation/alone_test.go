package simulation

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/balancer/haproxy/agent"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

// stallAndReturn checks that a stall is paused, ejected and forgiven in the usual times.
func (s *sim) stallAndReturn() {
	s.t.Helper()
	s.change("db1 stalls", func() { s.servers[1].stalled = true })
	s.wait(300 * ms)
	s.expect("0 0 100")
	s.wait(time.Second)
	s.expect("0 down 100")
	s.change("db1 catches up", func() { s.servers[1].stalled = false })
	s.wait(1200 * ms)
	s.expect("0 100 100")
}

func TestSteeringNeedsNoEtcdAndNoOneDaemon(t *testing.T) {
	t.Parallel()
	for name, trouble := range map[string]func(s *sim){
		"etcd is slow":                  func(s *sim) { s.etcd.become(slow) },
		"etcd is full":                  func(s *sim) { s.etcd.become(full) },
		"etcd is away":                  func(s *sim) { s.etcd.become(away) },
		"the members cannot be listed":  func(s *sim) { s.unlisting = true },
		"the active daemon is killed":   func(s *sim) { s.daemons[0].stop(false) },
		"the active daemon is frozen":   func(s *sim) { s.daemons[0].freeze(true) },
		"the active daemon has no path": func(s *sim) { s.daemons[0].isolated = true; s.wait(4 * time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			onEveryFlavour(t, 2, func(s *sim) {
				s.addDaemon()
				s.wait(5 * time.Second)
				trouble(s)
				s.stallAndReturn()
				s.wait(10 * time.Second)
				s.stallAndReturn()
			})
		})
	}
}

func TestADaemonThatStartsWithoutEtcdChangesNoWeight(t *testing.T) {
	t.Parallel()
	simulate(t, likeRedis, 2, simSpec, func(s *sim) {
		s.set("drained/db2:1", "yes")
		s.wait(time.Second)
		s.stop()
		s.etcd.become(away)
		s.start()
		s.expectFor(20*time.Second, "0 100 0")
		if s.daemons[0].ask(s.servers[1], agent.Weighted).weight != -1 {
			s.fail("it answers, and cannot know of the drain")
		}
	})
}

func TestNoHistoryIsLost(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		trouble func(s *sim)
		lost    time.Duration
	}{
		"a clean restart":        {func(s *sim) { s.stop(); s.start() }, 4 * time.Second},
		"etcd away":              {func(s *sim) { s.etcd.become(away); s.wait(3 * time.Minute); s.etcd.become(well) }, 0},
		"a kill, with a standby": {func(s *sim) { s.addDaemon(); s.wait(70 * time.Second); s.daemons[0].stop(false) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, likeRedis, 2, simSpec, func(s *sim) {
				s.wait(time.Minute)
				c.trouble(s)
				s.wait(20 * time.Second)
				s.daemons[len(s.daemons)-1].stop(true)
				// There are weights after five seconds, and an interval at either end is not whole.
				want := time.Since(s.began) - 7*time.Second - c.lost
				if got := s.report().Delivered.Measured; got < want.Seconds() || got > time.Since(s.began).Seconds() {
					s.fail("%vs are measured, want %v", got, want)
				}
			})
		})
	}
}

func TestFlappingReplicasCostEtcdLittle(t *testing.T) {
	t.Parallel()
	simulate(t, likeRedis, 30, simSpec, func(s *sim) {
		const minutes = 2
		s.wait(30 * time.Second)
		before := s.etcd.bytes
		for step := range int(minutes * time.Minute / tick) {
			s.mu.Lock()
			s.replicate()
			for i, server := range s.servers[1:] {
				server.stalled = (time.Duration(step)*tick+time.Duration(i)*333*ms)%(10*time.Second) < 1500*ms
			}
			s.mu.Unlock()
			s.pass()
		}
		if perMinute := (s.etcd.bytes - before) / minutes; perMinute > 1_300_000 || perMinute < 100_000 {
			t.Errorf("it wrote %d bytes a minute: %v", perMinute, s.etcd.puts)
		}
	})
}

func TestEachDaemonHasAHeartbeatOfItsOwnAndNonePileUp(t *testing.T) {
	t.Parallel()
	simulate(t, likeMySQL, 2, simSpec, func(s *sim) {
		s.addDaemon()
		for i := range 20 {
			s.expectFor(3*time.Second, "0 100 100")
			s.daemons[i%2].stop(i%3 == 0)
			s.restart(i % 2)
		}
		seats := map[store.Seat]bool{}
		for _, entry := range s.primary.log {
			seats[entry.seat] = true
		}
		if len(seats) != 2 {
			s.fail("they have used the seats %v", seats)
		}
	})
}

func TestReplicasThatStallTogetherUnderACapOfZeroKeepTheirReads(t *testing.T) {
	t.Parallel()
	simulate(t, likePostgres, 2, "{target: {mean_lag: 50ms}, routing: {max_primary_share: 0}}", func(s *sim) {
		s.change("both stall", func() { s.servers[1].stalled, s.servers[2].stalled = true, true })
		s.wait(300 * ms)
		s.expectFor(30*time.Second, "0 100 100")
	})
}

func TestAMonitorThatMissesTheTargetKeepsNoReplicaOut(t *testing.T) {
	t.Parallel()
	simulate(t, likeRedis, 2, simSpec, func(s *sim) {
		monitor := &application{sim: s, rate: 100, pool: true}
		for range 5 {
			monitor.stall(s.servers[1], 8*time.Second)
			monitor.read(1200 * ms)
			s.expect("0 100 100")
		}
		s.wait(3 * time.Second)
		s.expectOutcome(policy.Missed, "counters")
	})
}

func TestAReloadThatChangesTheSourceLeavesNoGap(t *testing.T) {
	t.Parallel()
	onEveryFlavour(t, 2, func(s *sim) {
		d := s.daemons[0]
		s.wait(time.Minute)
		for round := range 6 {
			s.reload(d, fmt.Sprintf("window: %ds", 100+round))
			// The stall falls on another part of the handover each time.
			for step := range 4 * time.Second / tick {
				since := step*tick - time.Duration(round)*200*ms
				if since == 0 {
					s.change("db1 stalls", func() { s.servers[1].stalled = true })
				}
				if since == 300*ms {
					s.expect("0 0 100")
				}
				if s.pass(); !d.steers() {
					s.fail("it does not steer")
				}
			}
			s.expect("0 down 100")
			s.expectHorizon(d, 0, calmHorizon)
			s.change("db1 catches up", func() { s.servers[1].stalled = false })
			s.wait(5 * time.Second)
			s.expect("0 100 100")
		}
		s.stop()
		report := s.report()
		if len(report.Events) != 12 || report.Delivered.Measured < time.Since(s.began).Seconds()-20 {
			s.fail("%vs are measured, with the events %+v", report.Delivered.Measured, report.Events)
		}
	})
}

func TestAnEjectionThatEndsWhileFreshdIsStoppedIsGivenItsReturn(t *testing.T) {
	t.Parallel()
	onEveryFlavour(t, 2, func(s *sim) {
		s.change("db1 stalls", func() { s.servers[1].stalled = true })
		s.wait(5 * time.Second)
		s.stop()
		s.change("db1 catches up", func() { s.servers[1].stalled = false })
		s.wait(time.Minute)
		s.start()
		s.wait(10 * time.Second)
		s.stallAndReturn()
		s.wait(5 * time.Second)
		var stories []string
		for _, e := range s.report().Events {
			stories = append(stories, string(e.Kind)+": "+e.Story())
		}
		const want = `^ejected: .*out for at most 1 minute.*\nreturned: .*while freshd was not watching\nejected: .*was out for 0?\.?\d+m?s\nreturned: has caught up$`
		if !regexp.MustCompile(want).MatchString(strings.Join(stories, "\n")) {
			s.fail("the events are %q", stories)
		}
	})
}
