package haproxy_test

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

// stated is a shard whose servers the operator lists, before independent Redis servers.
type stated struct {
	*testing.T
	etcd        *testbed.Etcd
	store       *testbed.Redis
	daemon      daemontest.Served
	agent, bind string
}

func newStated(t *testing.T, etcd *testbed.Etcd, replicas int) *stated {
	s := &stated{T: t, etcd: etcd, store: testbed.NewRedis(t), agent: testbed.Address(t), bind: testbed.Address(t)}
	for range replicas {
		s.store.AddIndependent()
	}
	for _, n := range s.store.Nodes() {
		testbed.Check(t, s.store.Put(t.Context(), n, 1))
	}
	s.serve()
	return s
}

func (s *stated) serve() {
	s.daemon = daemontest.Serve(s, "--endpoints", s.etcd.Address, "--agent-listen", s.agent, "--election-ttl", "2s")
}

// lags states those of the first so many replicas.
func (s *stated) lags(lags ...string) {
	servers := fmt.Sprintf("{name: %q, primary: true}", s.store.Nodes()[0].Address)
	for i, lag := range lags {
		servers += fmt.Sprintf(", {name: %q, lag: %s}", s.store.Nodes()[i+1].Address, lag)
	}
	s.etcd.Set("shards/a/spec", "{target: {mean_lag: 50ms}, routing: {}, commit: {fixed: 1ms}, followers: stream, servers: ["+servers+"]}")
	s.etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
		return rec.Routing != nil && len(rec.Routing.Servers) == len(lags)+1
	})
}

func (s *stated) args(flags ...string) []string {
	return append([]string{"haproxy", "a", "--endpoints", s.etcd.Address, "--bind", s.bind, "--agent", s.agent}, flags...)
}

func (s *stated) section(flags ...string) string {
	return testbed.Printed(s, exec.Command(daemontest.Program(s), s.args(flags...)...))
}

// spread fails unless new connections reach all of the nodes at these places, and no other.
func (s *stated) spread(places ...int) error {
	counts, err := testbed.Spread(s.Context(), s.store, s.bind, 12)
	for _, place := range places {
		if counts[testbed.Port(s.store.Nodes()[place].Address)] == 0 || len(counts) != len(places) {
			return errors.Join(fmt.Errorf("the connections went %v, want the nodes %v", counts, places), err)
		}
	}
	return nil
}

func (s *stated) readsGoTo(places ...int) {
	s.Helper()
	testbed.Eventually(s, func() error { return s.spread(places...) })
}

func (s *stated) await(place int, is func(policy.Server) bool) {
	s.Helper()
	s.etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return is(testbed.Server(rec, s.store.Nodes()[place])) })
}

func TestASectionIsSafeAlone(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Embedded(t), 3)
	nodes := s.store.Nodes()
	s.lags("1ms", "5s")
	balancer := testbed.StartHAProxy(t, s.section(), s.bind)
	testbed.Check(t, s.spread(1))
	balancer.Reload()
	testbed.Check(t, s.spread(1))

	// freshd knows nothing of this drain, and the fall-back must pass over the stalled replica.
	balancer.Say("set server a/" + nodes[1].Address + " state drain")
	testbed.Check(t, s.spread(0))
	balancer.Say("set server a/" + nodes[1].Address + " state ready")

	// Nor does HAProxy know the one that joins.
	s.lags("5s", "5s", "1ms")
	s.etcd.Await("a", nodes[3].Address+" may take reads, but no balancer asks about it")
	s.readsGoTo(0)

	// With the primary gone, a stale read beats none. But the drained server stays out.
	s.etcd.Set("shards/a/drained/"+nodes[1].Address, "")
	s.await(1, func(server policy.Server) bool { return server.Drained })
	s.store.Halt(nodes[0])
	s.readsGoTo(2)
}

func TestASectionOfAnEarlierReleaseGoesOnWorking(t *testing.T) {
	t.Parallel()
	for _, release := range []string{"d28c2da", "c2906c2"} {
		t.Run(release, func(t *testing.T) { followOldSection(t, "testdata/section_"+release+".cfg") })
	}
}

func followOldSection(t *testing.T, path string) {
	s := newStated(t, testbed.Embedded(t), 3)
	s.lags("1ms", "5s")
	nodes := s.store.Nodes()
	balancer := testbed.StartHAProxy(t, strings.NewReplacer("16432", testbed.Port(s.bind), "19480", testbed.Port(s.agent),
		"15000", testbed.Port(nodes[0].Address), "15001", testbed.Port(nodes[1].Address), "15002", testbed.Port(nodes[2].Address),
	).Replace(testbed.ReadFile(t, path)), s.bind)
	s.readsGoTo(1)
	testbed.Start(t, daemontest.Program(t), s.args("--sync", balancer.Socket)...)
	s.lags("5s", "1ms", "1ms")
	s.readsGoTo(2, 3)
}

func TestSyncOutlivesRestartsAndItsReportsLapse(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Installed(t, 1), 3)
	nodes := s.store.Nodes()
	s.lags("1ms")
	section := s.section()
	balancer := testbed.StartHAProxy(t, section, s.bind)
	sync := testbed.Start(t, daemontest.Program(t), s.args("--sync", balancer.Socket)...)
	s.lags("1ms", "1ms")
	s.readsGoTo(1, 2)

	balancer.Stop(syscall.SIGTERM)
	s.daemon.Stop(syscall.SIGTERM)
	s.etcd.Members[0].Stop(syscall.SIGKILL)
	s.etcd.Members[0].Start()
	s.serve()
	balancer = testbed.StartHAProxyAt(t, section, s.bind, balancer.Socket)
	s.lags("1ms", "1ms", "1ms")
	s.readsGoTo(1, 2, 3)

	s.store.Halt(nodes[3])
	s.await(3, func(server policy.Server) bool { return server.Unreachable })
	balancer.Say("set server a/" + nodes[2].Address + " state maint")
	s.await(2, func(server policy.Server) bool { return server.Drained && server.Share == 0 })
	sync.Stop(syscall.SIGKILL)
	s.await(2, func(server policy.Server) bool { return !server.Drained && server.Share > 0 })
}

func TestAStateFileKeepsAnEjectionThroughAReloadWithFreshdDead(t *testing.T) {
	t.Parallel()
	s, states := newStated(t, testbed.Embedded(t), 2), filepath.Join(t.TempDir(), "states")
	s.lags("1ms", "5s")
	balancer := testbed.StartHAProxy(t, s.section("--state-file", states), s.bind)
	s.readsGoTo(1)
	testbed.Start(t, daemontest.Program(t), s.args("--state-file", states, "--sync", balancer.Socket)...)
	testbed.Until(t, "the states are saved", func() bool {
		saved, _ := filepath.Glob(states)
		return len(saved) == 1
	})
	s.daemon.Stop(syscall.SIGKILL)
	balancer.Reload()
	testbed.Check(t, s.spread(1))
}

func TestSyncFollowsANameAndForgetsADrainThatWasLifted(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Embedded(t), 2)
	first, second := s.store.Nodes()[1].Address, s.store.Nodes()[2].Address
	s.lags("1ms", "1ms")
	byName := []string{"--address", first + "=localhost:" + testbed.Port(first)}
	if said, _ := exec.Command(daemontest.Program(t), s.args(byName...)...).CombinedOutput(); !strings.Contains(string(said), "names up only when it starts") {
		t.Errorf("there is no warning about the name:\n%s", said)
	}
	balancer := testbed.StartHAProxy(t, s.section(byName...), s.bind)
	lists := func(text string) bool { return strings.Contains(balancer.Say("show servers state a"), text) }
	balancer.Say("set server a/" + first + " addr 127.0.0.9")
	testbed.Start(t, daemontest.Program(t), s.args(append(byName, "--sync", balancer.Socket)...)...)
	testbed.Until(t, "the name is looked up again", func() bool { return !lists("127.0.0.9") })

	balancer.Say("set server a/" + second + " state drain")
	s.await(2, func(server policy.Server) bool { return server.Drained })
	s.lags("1ms", "1ms, state: unavailable, reason: has left the cluster")
	s.await(2, func(server policy.Server) bool { return server.State == policy.Unavailable && !server.Drained })
	balancer.Say("set server a/" + second + " state ready")
	testbed.Until(t, "it is removed", func() bool { return !lists(second) })
	s.lags("1ms", "1ms")
	s.readsGoTo(1, 2)
}
