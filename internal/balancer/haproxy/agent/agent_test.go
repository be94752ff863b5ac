package agent_test

import (
	"fmt"
	"math"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func TestMain(m *testing.M) { daemontest.Main(m, nil) }

const native = "target: {mean_lag: 50ms}\ncommit: {fixed: 1ms}\nfollowers: stream\n"

func answers(t testing.TB, address, request, want string) {
	t.Helper()
	testbed.Eventually(t, func() error {
		if got := testbed.Exchange(address, request); got != want {
			return fmt.Errorf("%q gave %q, want %q", request, got, want)
		}
		return nil
	})
}

func section(t testing.TB, etcd *testbed.Etcd, bind, agent string, flags ...string) string {
	cmd := exec.Command(daemontest.Program(t), append([]string{"haproxy", "a", "--endpoints", etcd.Address, "--bind", bind, "--agent", agent}, flags...)...)
	printed, err := cmd.Output()
	testbed.Check(t, err)
	return string(printed)
}

func TestRepliesBoundsAndUnknownNames(t *testing.T) {
	t.Parallel()
	etcd, agent := testbed.Embedded(t), testbed.Address(t)
	link := testbed.NewLink(t, etcd.Address, nil)
	daemontest.Serve(t, "--endpoints", etcd.Address).Active()
	standby := daemontest.Serve(t, "--endpoints", link.Address, "--agent-listen", agent)
	etcd.Set("shards/a/spec", native+`servers: [{name: p, primary: true}, {name: "near by", lag: 1ms}, {name: far, lag: 300ms},
  {name: new, state: warming}, {name: slow, lag: 5s}, {name: gone, state: unavailable, reason: "left\nup 100%"}]`,
		"shards/b/spec", "{commit: {fixed: 1ms}, followers: stream, servers: [{name: p, primary: true}]}")
	for request, want := range map[string]string{
		"a near by\n": "up 100%\n", "a far\r\n": "up 17%\n", "a p\n": "up 0%\n", "a new\n": "up 0%\n",
		"a slow\n": "down 0% #behind: is 5s behind\n", "a gone\n": `down 0% #unavailable: left\nup 100%` + "\n",
	} {
		answers(t, agent, request, want)
	}
	etcd.Await("b", "waiting")
	for _, request := range []string{"b p\n", "a stranger\n", "a stranger\n", "nowhere p\n", "a far"} { // the last never ends its line
		answers(t, agent, request, "\n")
	}
	if reply := testbed.Exchange(agent, "a "+strings.Repeat("x", 100_000)+"\n"); strings.TrimSpace(reply) != "" {
		t.Errorf("an endless line gave %q", reply)
	}
	standby.Logs("stranger")
	if page := standby.Await("/metrics", http.StatusOK, "freshd_active 0"); strings.Contains(page, "freshd_agent_unknown_total 0") || strings.Count(standby.Output(), "stranger") != 1 {
		t.Errorf("unknown names are not counted, or not logged once:\n%s", standby.Output())
	}
	link.Cut(true)
	answers(t, agent, "a far\n", "\n")
}

func TestServerNamesStayTextInHAProxy(t *testing.T) {
	t.Parallel()
	const name = `a "b" $HOME \n #é'`
	etcd, store, agent, bind := testbed.Embedded(t), testbed.NewRedis(t), testbed.Address(t), testbed.Address(t)
	replica := store.AddIndependent()
	for _, n := range store.Nodes() {
		testbed.Check(t, store.Put(t.Context(), n, 1))
	}
	daemontest.Serve(t, "--endpoints", etcd.Address, "--agent-listen", agent)
	etcd.Set("shards/a/spec", native+fmt.Sprintf(`servers: [{name: %q, primary: true}, {name: %q, lag: 1ms}, {name: "no; address", state: warming}]`, name, replica.Address))
	etcd.AwaitState("a", replica, policy.Serving)
	testbed.StartHAProxy(t, section(t, etcd, bind, agent, "--address", name+"="+store.Nodes()[0].Address), bind)
	// The primary loses its reads only if the agent gets its name exactly.
	follows(t, etcd, store, bind)
}

// follows waits until new connections spread as the weights say.
func follows(t *testing.T, etcd *testbed.Etcd, store testbed.Store, balancer string) {
	t.Helper()
	const connections = 100
	testbed.Eventually(t, func() error {
		counts, err := testbed.Spread(t.Context(), store, balancer, connections)
		testbed.Check(t, err)
		rec := etcd.Await("a")
		for _, n := range store.Nodes() {
			if s, got := testbed.Server(rec, n), float64(counts[testbed.Port(n.Address)])/connections; math.Abs(got-s.Share) > 0.04 || s.Weight == 0 && got > 0 {
				return fmt.Errorf("the connections went %v under %+v", counts, rec.Routing.Servers)
			}
		}
		return nil
	})
}

func TestAClientThatKnowsNothingFollowsTheWeights(t *testing.T) {
	if testing.Short() {
		t.Skip("it measures the lag of real databases")
	}
	t.Parallel()
	for _, kind := range []string{"redis", "postgres", "mariadb"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			etcd, store, agent, bind := testbed.Installed(t, 1), testbed.Stores[kind](t), testbed.Address(t), testbed.Address(t)
			testbed.Check(t, store.Put(t.Context(), store.Nodes()[0], 1))
			heir, stalled, far := store.AddReplica(nil), store.AddReplica(nil), store.AddReplica(testbed.Constant(300*time.Millisecond))
			config := daemontest.ConfigFile(t, "defaults: {target: {mean_lag: 50ms}, routing: {}}\nsources: ["+testbed.Source(store, "a", "")+"]")
			first := daemontest.Serve(t, "--endpoints", etcd.Address, "--config", config).Active()
			second := daemontest.Serve(t, "--endpoints", etcd.Address, "--config", config, "--agent-listen", agent).Ready()
			// Any lag of the near replicas rightly takes from the far one's share, so the simulation checks its lower bound.
			rec := etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return testbed.Server(rec, far).Weight > 0 })
			if share := testbed.Server(rec, far).Share; share > 50.0/300 {
				t.Errorf("the far replica has %v of the reads, which alone misses the target", share)
			}
			flags := map[string][]string{"redis": {"--close-on-ejection"}, "mariadb": {"--mysql-check", "haproxy"}}[kind]
			balancer := testbed.StartHAProxy(t, section(t, etcd, bind, agent, flags...), bind)
			follows(t, etcd, store, bind)

			var open testbed.Session
			for open.Port != testbed.Port(stalled.Address) {
				var err error
				open, err = store.Connect(t.Context(), bind)
				testbed.Check(t, err)
				defer open.Close()
			}
			eject := func(n *testbed.Node) {
				n.Link.Hold(true)
				etcd.AwaitState("a", n, policy.Behind)
				if kind == "redis" { // closing on ejection may cut a read that is under way
					testbed.Until(t, "HAProxy has heard", func() bool { return strings.Contains(balancer.Output(), n.Address+" is DOWN") })
				}
				follows(t, etcd, store, bind)
			}
			eject(stalled)
			if kind == "postgres" { // the others' clients reconnect by themselves
				_, err := open.Get(t.Context())
				testbed.Check(t, err)
			} else if kind == "redis" && strings.Contains(store.(*testbed.Redis).Client(stalled).ClientList(t.Context()).Val(), "cmd=config") {
				t.Error("an ejection left a connection open")
			}
			stalled.Link.Hold(false)
			etcd.AwaitState("a", stalled, policy.Serving)
			follows(t, etcd, store, bind)

			// A busy machine's lag rightly changes the weights, so the simulation checks that a takeover does not.
			first.Stop(syscall.SIGKILL)
			second.Active()
			tookOver := time.Now()
			testbed.Until(t, "the standby has measured", func() bool {
				follows(t, etcd, store, bind)
				m, _ := policy.ParseMeasured(etcd.All("shards/a/")["measured"])
				return m.At.After(tookOver)
			})

			store.Promote(heir)
			_, err := testbed.Spread(t.Context(), store, bind, 20)
			testbed.Check(t, err)
			etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
				return rec.Routing.Status == policy.OK && testbed.Server(rec, heir).Primary && testbed.Server(rec, stalled).Weight > 0
			})
			follows(t, etcd, store, bind)

			// With freshd and etcd dead, and the last word on every living server "down", the backups take over.
			etcd.Set("shards/a/spec", "routing: {max_primary_share: 0}")
			eject(far)
			second.Stop(syscall.SIGKILL)
			etcd.Members[0].Stop(syscall.SIGKILL)
			if counts, err := testbed.Spread(t.Context(), store, bind, 20); err != nil || counts[testbed.Port(stalled.Address)] != 20 {
				t.Errorf("with freshd dead the connections went %v, %v", counts, err)
			}
			store.Halt(stalled)
			testbed.Eventually(t, func() error {
				_, err := testbed.Spread(t.Context(), store, bind, 20)
				return err
			})
		})
	}
}

// BenchmarkAgent has a real HAProxy check 256 servers for half a minute, and counts the checks that it did not get.
func BenchmarkAgent(b *testing.B) {
	const servers, length = 256, 30 * time.Second
	etcd, store, agent, bind, stats := testbed.Installed(b, 1), testbed.NewRedis(b), testbed.Address(b), testbed.Address(b), testbed.Address(b)
	d := daemontest.Serve(b, "--endpoints", etcd.Address, "--agent-listen", agent)
	var items, flags []string
	for i := range servers {
		items, flags = append(items, fmt.Sprintf("{name: r%d, lag: %dms}", i, 1+i/2)), append(flags, "--address", fmt.Sprintf("r%d=%s", i, store.Nodes()[0].Address))
	}
	etcd.Set("shards/a/spec", native+"servers: ["+strings.Join(items, ", ")+"]")
	answers(b, agent, "a r0\n", "up 100%\n")
	testbed.StartHAProxyAt(b, section(b, etcd, bind, agent, flags...), bind, stats)
	time.Sleep(2 * time.Second)
	for b.Loop() {
		began, before, misses := time.Now(), d.Metric("freshd_agent_checks_total"), 0
		// Each server is listed three times. A check's outcome stands for at least 250ms, so each is seen.
		for ; time.Since(began) < length; time.Sleep(150 * time.Millisecond) {
			misses += 3*servers - strings.Count(testbed.Exchange(stats, "show stat\n"), ",Layer7 check passed,")
		}
		b.ReportMetric((d.Metric("freshd_agent_checks_total")-before)/time.Since(began).Seconds(), "checks/s")
		b.ReportMetric(float64(misses), "misses")
	}
}
