package simulation

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/policy"
)

// scene runs a story that the seeded histories do not make up, on a settled shard with two replicas.
func scene(t *testing.T, f flavour, story func(*sim)) {
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, newWorld(f, 2), 1, simSpec, "")
		defer s.close()
		s.wait(20 * time.Second)
		story(s)
	})
}

func (s *sim) expectReads(server *simServer, has bool) {
	s.t.Helper()
	if weight, _ := s.weight(server); weight < 0 || weight > 0 != has {
		s.fail("%s has the weight %d", server.name, weight)
	}
}

func TestADeadPrimaryEjectsNoLinkOfAChain(t *testing.T) {
	t.Parallel()
	for _, f := range []flavour{likePostgres, likeRedis, likeMySQL} {
		scene(t, f, func(s *sim) {
			s.change("one replica follows the other", func() { s.servers[2].upstream = s.servers[1] })
			s.wait(5 * time.Second)
			s.change("the primary dies", func() { s.primary.crash(true) })
			s.wait(20 * time.Second)
			s.expectReads(s.servers[1], true)
			if s.server(s.primary).State != policy.Unavailable {
				s.fail("the primary must be unavailable")
			}
		})
	}
}

func TestAReplicaIsTakenAtItsWordWhereNoHeartbeatCanTell(t *testing.T) {
	t.Parallel()
	scene(t, likeRedis, func(s *sim) {
		s.change("a replica refuses freshd's reads", func() { s.servers[1].deniesReads = true })
		s.wait(5 * time.Second)
		s.expectReads(s.servers[1], true)
		s.change("and loses its link", func() { s.servers[1].cut = true })
		s.wait(4 * time.Second)
		s.expectReads(s.servers[1], false)
	})
	scene(t, likeMySQL, func(s *sim) {
		s.change("the primary refuses the heartbeat", func() { s.primary.full = true })
		s.wait(5 * time.Second)
		s.change("a replica stalls", func() { s.servers[1].stalled = true })
		s.wait(5 * time.Second)
		s.expectReads(s.servers[1], false)
		s.change("it catches up", func() { s.servers[1].stalled = false })
		s.wait(5 * time.Second)
		if s.server(s.servers[1]).State != policy.Serving {
			s.fail("it must be fit for reads again")
		}
	})
}

func TestAServerRemovedWhileFreshdIsStoppedGetsNoReads(t *testing.T) {
	t.Parallel()
	scene(t, likePostgres, func(s *sim) {
		s.stop()
		s.change("a replica is taken off the list", func() { s.servers[1].unlisted = true })
		s.start()
		s.wait(3 * time.Second)
		s.expectReads(s.servers[1], false)
		s.expectReads(s.servers[2], true)
		s.wait(topology.ForgetAfter + time.Minute)
		if !slices.Contains(s.routing().Unused, s.servers[1].name) {
			s.fail("a balancer must still be told to drop it")
		}
	})
}

func TestAPromotedPrimaryMayRestartUnderANewHistory(t *testing.T) {
	t.Parallel()
	scene(t, likeRedis, func(s *sim) {
		s.change("the first server is retired", func() {
			s.primary.crash(true)
			s.promote(s.servers[1])
		})
		s.wait(10 * time.Second)
		s.change("its successor restarts with nothing saved", func() {
			s.primary.boot++
			s.primary.histories = []string{"new"}
		})
		s.wait(20 * time.Second)
		if s.routing().Status != policy.OK {
			s.fail("it must still be measured")
		}
	})
}

func TestEditingTheReplicasKeepsWhatIsKnownOfTheCluster(t *testing.T) {
	known := inputs.Primary{Address: "b", Configured: []string{"a", "b", "c"}}
	for listed, same := range map[string]bool{"a b c": true, "a b c d": true, "a b": true, "a c": false, "b a c": false, "x": false, "": false} {
		if topology.IsSameCluster(known, strings.Fields(listed)) != same {
			t.Errorf("%q: want %v", listed, same)
		}
	}
}

// Patroni drops the old primary from its members, and takes some seconds to move a standby to the new one.
func TestAStandbyThatIsSlowToFollowAPromotionIsPaused(t *testing.T) {
	t.Parallel()
	for phase := time.Duration(0); phase < time.Second; phase += 2 * tick {
		scene(t, likePostgres, func(s *sim) {
			old, promoted, slow := s.servers[0], s.servers[1], s.servers[2]
			s.change("the primary stops", func() { old.crash(true) })
			s.wait(time.Second + phase)
			s.change("a standby is promoted", func() {
				old.unlisted = true
				slow.cut = true
				s.promote(promoted)
			})
			s.wait(1500 * ms)
			if weight, isDown := s.weight(slow); weight != 0 || isDown || !s.server(promoted).Primary {
				s.fail("the new primary must be known, and the other paused with its connections kept")
			}
			s.change("the other follows", func() { slow.cut = false })
			s.wait(time.Second)
			s.expectReads(slow, true)
		})
	}
}

// The rules' clocks must not run for a server that nothing has named to freshd. Once one has, the usual times hold.
func TestAReplicaThatJoinsWhileTheMembersCannotBeListedIsJudgedFromTheNextList(t *testing.T) {
	t.Parallel()
	scene(t, likePostgres, func(s *sim) {
		s.change("the members cannot be listed, and two replicas join", func() {
			s.unlisting = true
			s.add()
			s.add().stalled = true
		})
		s.expectFor(20*time.Second, "0 100 100 -1 -1")
		s.change("they can again", func() { s.unlisting = false })
		s.wait(10 * time.Second)
		s.expect("0 100 100 100 down")
	})
}
