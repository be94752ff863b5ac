package haproxy_test

import (
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

// pair is a real store with two replicas, two daemons, and an HAProxy that asks both.
type pair struct {
	testing.TB
	etcd            *testbed.Etcd
	store           testbed.Store
	steady, stalled *testbed.Node
	daemons         [2]daemontest.Served
	agents          [2]string
	bind            string
}

func newPair(t testing.TB, kind string, etcd *testbed.Etcd, endpoints, fields string) *pair {
	p := &pair{TB: t, etcd: etcd, store: testbed.Stores[kind](t), bind: testbed.Address(t)}
	testbed.Check(t, p.store.Put(t.Context(), p.store.Nodes()[0], 1))
	p.steady, p.stalled = p.store.AddReplica(nil), p.store.AddReplica(nil)
	config := daemontest.ConfigFile(t, "stability: {settle: 0s}\ndefaults: {target: {mean_lag: 50ms}, routing: {}}\nsources: ["+testbed.Source(p.store, "a", fields)+"]")
	for i := range p.daemons {
		p.agents[i] = testbed.Address(t)
		p.daemons[i] = daemontest.Serve(t, "--endpoints", endpoints, "--config", config, "--agent-listen", p.agents[i]).Ready()
		p.daemons[0].Active()
	}
	etcd.AwaitState("a", p.steady, policy.Serving)
	etcd.AwaitState("a", p.stalled, policy.Serving)
	return p
}

func (p *pair) startHAProxy() {
	section := testbed.Printed(p, exec.Command(daemontest.Program(p), "haproxy", "a", "--endpoints", p.etcd.Address, "--bind", p.bind, "--no-health-check",
		"--agent", p.agents[0], "--agent", p.agents[1], "--agent-proxy", testbed.Address(p)))
	testbed.StartHAProxy(p, section, p.bind)
	p.readsGoTo(p.steady, p.stalled)
}

// readsGoTo waits until new connections reach all of these servers, and no other.
func (p *pair) readsGoTo(nodes ...*testbed.Node) {
	p.Helper()
	testbed.Eventually(p, func() error {
		counts, err := testbed.Spread(p.Context(), p.store, p.bind, 8)
		if err != nil || len(counts) != len(nodes) || slices.ContainsFunc(nodes, func(n *testbed.Node) bool { return counts[testbed.Port(n.Address)] == 0 }) {
			return errors.Join(fmt.Errorf("the connections went %v", counts), err)
		}
		return nil
	})
}

// steers checks that stalls are followed, by HAProxy and by one daemon's /check.
func (p *pair) steers(d daemontest.Served) {
	p.Helper()
	p.stalled.Link.Hold(true)
	p.readsGoTo(p.steady)
	p.steady.Link.Hold(true)
	d.Await("/check/job/store/a", http.StatusTooManyRequests)
	d.Await("/shards/a", http.StatusOK, `class="status behind"`)
	p.steady.Link.Hold(false)
	p.stalled.Link.Hold(false)
	p.readsGoTo(p.steady, p.stalled)
	d.Await("/check/job/store/a", http.StatusOK)
}

// cutEtcd does so at a moment when either replica alone meets the target, since the plan then stays.
// One that was made just after a stall, or on a busy machine, would rightly give the primary a share.
func (p *pair) cutEtcd(cut func(on bool)) {
	p.Helper()
	calm := func(rec policy.Recommendation) bool {
		return !slices.ContainsFunc(rec.Routing.Servers, func(s policy.Server) bool { return s.MeanLag.Seconds > 0.025 || s.Primary && s.Weight > 0 })
	}
	testbed.Until(p, "a calm plan is the last", func() bool {
		p.etcd.AwaitThat("a", calm)
		cut(true)
		if calm(p.etcd.Await("a")) {
			return true
		}
		cut(false)
		return false
	})
}

func TestSteeringStandsAlone(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"redis", "postgres", "mariadb"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			etcd := testbed.Installed(t, 1)
			link := testbed.NewLink(t, etcd.Address, nil)
			const window = 6 * time.Second
			p := newPair(t, kind, etcd, link.Address, "window: "+window.String())
			p.startHAProxy()
			first, second := p.daemons[0], p.daemons[1]

			t.Log("etcd is silent")
			p.cutEtcd(link.Hold)
			p.steers(first)
			first.Await("/readyz", http.StatusServiceUnavailable, "etcd")
			p.steers(first)
			link.Hold(false)
			second.Ready()
			testbed.Until(t, "the ejection is in the history", func() bool { return strings.Contains(etcd.All("history/a/")["recent"], `"event":"ejected"`) })

			time.Sleep(window) // for the stalls to leave the measurement
			t.Log("etcd is full")
			p.cutEtcd(etcd.SetFull)
			for _, d := range p.daemons {
				d.Await("/readyz", http.StatusServiceUnavailable, "cannot write to etcd")
				d.Await("/metrics", http.StatusOK, "freshd_etcd_writable 0")
				d.Await("/shards/a", http.StatusOK, "cannot write to etcd")
			}
			p.steers(first)
			if said := testbed.Printed(t, exec.Command(daemontest.Program(t), "get", "a", "--endpoints", etcd.Address)); !strings.Contains(said, "etcd is full") || strings.Contains(said, "Reads met") {
				t.Errorf("get says:\n%s", said)
			}

			// No daemon can become the active one now, so the standby steers as a standby.
			t.Log("the first daemon is killed")
			first.Stop(syscall.SIGKILL)
			p.steers(second)
			etcd.SetFull(false)
			second.Ready().Active()
		})
	}
}

func TestTwoDaemonsSeeNoReadsInAnIdleCluster(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"redis", "postgres", "mariadb"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			etcd := testbed.Embedded(t)
			// Each daemon polls a stalled replica far more often than a monitor would.
			p := newPair(t, kind, etcd, etcd.Address, "window: 6s, demand: true")
			etcd.AwaitDemand("a", 0, 2)
			p.stalled.Link.Hold(true)
			time.Sleep(8 * time.Second)
			p.stalled.Link.Hold(false)
			rec := etcd.AwaitState("a", p.stalled, policy.Serving)
			etcd.AwaitDemand("a", 0, 2)
			// Whether the target is met goes by the real lag of this machine, so the simulation checks that.
			if d := rec.Routing.Delivered; d.Basis != "weights" || etcd.EverSaid("a", "served reads") || etcd.EverSaid("a", "cannot use") {
				t.Errorf("reads got %+v, with the warnings %q", d, rec.Warnings)
			}
		})
	}
}

func TestAnAgentsNameThatDoesNotResolveStopsNothing(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Embedded(t), 2)
	s.lags("1ms", "5s")
	// No resolver is asked about a label that is this long.
	unknown := strings.Repeat("x", 70) + ".invalid:9480"
	for _, agents := range [][]string{{"--agent", unknown, "--agent", s.agent}, {"--agent", unknown}} {
		section := testbed.Printed(t, exec.Command(daemontest.Program(t), append([]string{"haproxy", "a", "--endpoints", s.etcd.Address, "--bind", s.bind}, agents...)...))
		balancer := testbed.StartHAProxy(t, section, s.bind)
		if len(agents) > 2 {
			s.readsGoTo(1)
		} else {
			s.readsGoTo(0, 1, 2)
		}
		balancer.Stop(syscall.SIGTERM)
	}
}

func TestOneHAProxysTroubleMovesOnlyItsOwnReads(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Embedded(t), 2)
	s.lags("1ms", "300ms")
	testbed.StartHAProxy(t, s.section(), s.bind)

	other, near := *s, s.store.Nodes()[1].Address
	other.bind = testbed.Address(t)
	troubled := testbed.StartHAProxy(t, other.section(), other.bind)
	testbed.Start(t, daemontest.Program(t), other.args("--sync", troubled.Socket)...)
	other.readsGoTo(1, 2)

	// Left to itself, that HAProxy would send every read to the far replica.
	troubled.Say("set server a/" + near + " check-port " + testbed.Port(testbed.Address(t)))
	s.await(1, func(server policy.Server) bool { return server.Unreachable })
	other.readsGoTo(0, 2)
	testbed.Check(t, s.spread(1, 2))
}

func TestADeletedShardLeavesNoReportBehind(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Embedded(t), 1)
	s.lags("1ms")
	balancer := testbed.StartHAProxy(t, s.section(), s.bind)
	testbed.Start(t, daemontest.Program(t), s.args("--sync", balancer.Socket)...)
	balancer.Say("set server a/" + s.store.Nodes()[1].Address + " state drain")
	testbed.Until(t, "the agent and --sync have reported", func() bool { return len(s.etcd.All("balancers/")) == 2 })
	s.etcd.Remove("shards/a/")
	testbed.Until(t, "the reports are gone", func() bool { return len(s.etcd.All("balancers/")) == 0 })
}
