package simulation

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// simulate plays a script on a store that freshd has watched for long enough to advise.
func simulate(t *testing.T, f flavour, replicas int, spec string, script func(s *sim)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, newWorld(f, replicas), 1, spec, "")
		defer s.close()
		s.wait(10 * time.Second)
		script(s)
	})
}

func onEveryFlavour(t *testing.T, replicas int, script func(s *sim)) {
	t.Helper()
	for _, f := range []flavour{likePostgres, likeRedis, likeMySQL} {
		t.Run(string(f), func(t *testing.T) { simulate(t, f, replicas, simSpec, script) })
	}
}

// answers returns the agent's word on each server, the first primary first.
func (s *sim) answers() string {
	var words []string
	for _, server := range s.servers {
		weight, isDown := s.weight(server)
		words = append(words, map[bool]string{true: "down", false: fmt.Sprint(weight)}[isDown])
	}
	return strings.Join(words, " ")
}

func (s *sim) expect(answers string) {
	s.t.Helper()
	if got := s.answers(); got != answers {
		s.fail("the agent says %q, want %q", got, answers)
	}
}

// expectFor checks the agent's answers at every step.
func (s *sim) expectFor(length time.Duration, answers string) {
	s.t.Helper()
	for range length / tick {
		s.pass()
		s.expect(answers)
	}
}

func (s *sim) warns(part string) bool {
	return strings.Contains(strings.Join(s.advice().Warnings, "\n"), part)
}

func (s *sim) expectWarning(part string) {
	s.t.Helper()
	if !s.warns(part) {
		s.fail("no warning says %q", part)
	}
}

func (s *sim) expectPrimary(primary *simServer) {
	s.t.Helper()
	if !s.server(primary).Primary {
		s.fail("%s is not taken for the primary", primary.name)
	}
}

func TestEjectionNeedsOnlyTheServersOwnLag(t *testing.T) {
	t.Parallel()
	for name, trouble := range map[string]func(s *sim){
		"none": func(*sim) {},
		"a capacity and no demand": func(s *sim) {
			s.set(watch.Spec, "{target: {mean_lag: 50ms}, routing: {}, capacity: {reads_per_node: 100}}")
		},
		"an invalid spec":          func(s *sim) { s.set(watch.Spec, "{target: oops}") },
		"a replica refuses freshd": func(s *sim) { s.servers[2].denies = true },
		"no heartbeat is written":  func(s *sim) { s.primary.full = true },
	} {
		t.Run(name, func(t *testing.T) {
			onEveryFlavour(t, 2, func(s *sim) {
				s.change(name, func() { trouble(s) })
				s.expectFor(5*time.Second, "0 100 100")
				s.change("db1 loses its link", func() { s.servers[1].cut = true })
				s.wait(4 * time.Second)
				s.expectFor(15*time.Second, "0 down 100")
			})
		})
	}
}

func TestFreshdsOwnTroubleIsNotTheServers(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		trouble func(first, second *simServer)
		warning string
	}{
		"a refused login":        {func(first, _ *simServer) { first.denies = true }, "freshd cannot use db1:1: permission denied"},
		"a refused read":         {func(first, _ *simServer) { first.deniesReads = true }, "freshd cannot use db1:1: permission denied"},
		"no path to any replica": {func(first, second *simServer) { first.unreachable, second.unreachable = true, true }, "freshd cannot reach db2:1"},
		"a black hole":           {func(first, second *simServer) { first.blackHole, second.blackHole = true, true }, "freshd cannot reach db2:1"},
	} {
		t.Run(name, func(t *testing.T) {
			onEveryFlavour(t, 2, func(s *sim) {
				s.change(name, func() { c.trouble(s.servers[1], s.servers[2]) })
				s.expectFor(30*time.Second, "0 100 100")
				s.expectWarning(c.warning)
				if status := s.routing().Status; status != policy.Waiting {
					s.fail("with a server unmeasured, the status is %s", status)
				}
			})
		})
	}
}

func TestHeartbeatsThatResumeChangeNoServersState(t *testing.T) {
	t.Parallel()
	onEveryFlavour(t, 2, func(s *sim) {
		s.change("the primary refuses writes, and db1 loses its link", func() { s.primary.full, s.servers[1].cut = true, true })
		s.wait(5 * time.Second)
		s.stop()
		s.start()
		s.wait(10 * time.Second)
		s.change("the primary takes writes", func() { s.primary.full = false })
		s.expectFor(5*time.Second, "0 down 100")
	})
}

func TestOneSlowReadEjectsNothing(t *testing.T) {
	t.Parallel()
	onEveryFlavour(t, 2, func(s *sim) {
		s.change("db1 takes 1.2s over one read", func() { s.servers[1].slowReads = 1 })
		s.expectFor(10*time.Second, "0 100 100")
	})
}

func TestAServerThatHasCrashedIsDown(t *testing.T) {
	t.Parallel()
	onEveryFlavour(t, 2, func(s *sim) {
		s.change("db1 crashes", func() { s.servers[1].crash(true) })
		s.wait(3 * time.Second)
		s.expectFor(5*time.Second, "0 down 100")
		s.change("db1 is back", func() { s.servers[1].crash(false) })
		s.wait(8 * time.Second)
		s.expect("0 100 100")
	})
}

func TestAnOldPrimaryDoesNotWinByItsSuccessorsSilence(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"stopped", "fenced", "unseen"} {
		t.Run(how, func(t *testing.T) {
			simulate(t, likePostgres, 1, simSpec, func(s *sim) {
				old, successor := s.servers[0], s.servers[1]
				if how == "unseen" {
					s.stop()
				}
				s.change("db1 is promoted", func() {
					old.crash(how != "fenced")
					old.readOnly = how == "fenced"
					s.promote(successor)
				})
				s.wait(10 * time.Second)
				s.change("the old primary takes writes again", func() { old.down, old.readOnly = false, false })
				if how == "unseen" {
					s.start()
				}
				s.wait(10 * time.Second)
				s.change("the new primary stops", func() { successor.crash(true) })
				s.wait(20 * time.Second)
				if s.server(old).Primary || s.server(old).Weight > 0 || s.routing().Status == policy.OK {
					s.fail("the old primary is back")
				}
				s.change("the new primary starts", func() { successor.crash(false) })
				s.wait(10 * time.Second)
				s.expect("down 100")
			})
		})
	}
}

func TestASwitchoverIsFollowedWhereverTheSurveysFall(t *testing.T) {
	t.Parallel()
	for seed := range uint64(24) {
		random := rand.New(rand.NewPCG(seed, 0))
		simulate(t, likeMySQL, 1+random.IntN(3), simSpec, func(s *sim) {
			old, promoted, followers := s.servers[0], s.servers[1], s.servers[2:]
			type step struct {
				what string
				do   func()
			}
			steps := []step{
				{"db1 is detached", func() { promoted.upstream, s.primary = nil, promoted }},
				{"db1 takes writes", func() { promoted.readOnly = false }},
			}
			for _, f := range followers {
				steps = append(steps, step{f.name + " moves", func() { f.upstream = promoted }})
			}
			switch ending := random.IntN(3); {
			case ending == 0:
				steps = append(steps, step{"db0 stops", func() { old.crash(true) }})
			case ending == 1 || len(followers) == 0: // or nothing would tell it from a copy taken away
				steps = append(steps, step{"db0 is made read-only", func() { old.readOnly = true }})
			}
			for _, i := range random.Perm(len(steps)) {
				s.change(steps[i].what, steps[i].do)
				s.wait([]time.Duration{0, time.Second, 10 * time.Second}[random.IntN(3)])
				if random.IntN(4) == 0 {
					s.stop()
					s.start()
				}
			}
			s.wait(20 * time.Second)
			s.expectPrimary(promoted)
		})
	}
}

func TestACopyThatIsTakenAwayNeverTakesOver(t *testing.T) {
	t.Parallel()
	simulate(t, likeMySQL, 1, simSpec, func(s *sim) {
		primary, copied := s.servers[0], s.servers[1]
		s.change("db1 is detached", func() { copied.upstream, copied.readOnly = nil, false })
		s.wait(5 * time.Second)
		s.change("db0 misses two surveys", func() { primary.unreachable = true })
		s.wait(2 * time.Second)
		s.change("db0 answers", func() { primary.unreachable = false })
		s.wait(time.Minute)
		s.change("db0 is made read-only", func() { primary.readOnly = true })
		s.wait(10 * time.Second)
		s.expectPrimary(primary)
		s.expectWarning("cannot write the heartbeat")
	})
}

func TestACommitThatWaitsIsNotJoinedByMore(t *testing.T) {
	t.Parallel()
	simulate(t, likeMySQL, 2, simSpec, func(s *sim) {
		s.change("commits wait", func() { s.primary.commitsWait = true })
		s.expectFor(2*time.Minute, "0 100 100")
		s.expectWarning("its commit has not returned")
		if s.daemons[0].writes != 1 {
			s.fail("%d writes are in flight", s.daemons[0].writes)
		}
	})
}

func TestAPrimaryThatCannotBeWrittenMakesTheShardWait(t *testing.T) {
	t.Parallel()
	onEveryFlavour(t, 1, func(s *sim) {
		s.change("the primary refuses writes", func() { s.primary.full = true })
		s.expectFor(12*time.Second, "0 100")
		if rec := s.advice(); rec.Status != policy.Waiting || rec.Routing.Status != policy.Waiting || !strings.Contains(rec.Reason, "not been able to write") {
			s.fail("it says %s", rec.Reason)
		}
		s.change("it takes them again", func() { s.primary.full = false })
		s.wait(3 * time.Second)
		if status := s.routing().Status; status != policy.OK {
			s.fail("it is %s", status)
		}
	})
}

func TestARestartOfThePrimaryClosesNoReplicasConnections(t *testing.T) {
	t.Parallel()
	onEveryFlavour(t, 2, func(s *sim) {
		cut := func(so bool) { s.servers[1].cut, s.servers[2].cut = so, so }
		neverDown := func(length time.Duration) {
			for range length / tick {
				s.pass()
				if _, replicas, _ := strings.Cut(s.answers(), " "); strings.Contains(replicas, "down") {
					s.fail("the agent says %s", s.answers())
				}
			}
		}
		s.change("the primary stops", func() { s.primary.crash(true); cut(true) })
		neverDown(3 * time.Second)
		s.change("the primary starts", func() { s.primary.crash(false) })
		neverDown(4 * time.Second)
		s.change("the replicas reconnect", func() { cut(false) })
		neverDown(3 * time.Second)
		s.expect("0 100 100")
	})
}
