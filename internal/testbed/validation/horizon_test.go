//go:build validate

package validation

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/freshd/freshd/client"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
)

// withHeldLinks gives a store the real-lag workload's reports as stalls of its links.
func withHeldLinks(store testbed.Store) workload {
	for range 3 {
		store.AddReplica(nil)
	}
	return workload{Store: store, bulk: func(context.Context) {}, report: func(ctx context.Context, n *testbed.Node, length time.Duration) {
		n.Link.Hold(true)
		wait.For(ctx, length)
		n.Link.Hold(false)
	}}
}

func TestNoReadThatTheHorizonAllowsIsOld(t *testing.T) {
	for name, start := range map[string]func(*testing.T) workload{
		"PostgreSQL": postgresWorkload,
		"MySQL":      func(t *testing.T) workload { return withHeldLinks(testbed.NewMySQL(t)) },
		"Redis":      func(t *testing.T) workload { return withHeldLinks(testbed.NewRedis(t)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			readOwnWrites(t, name, start(t))
		})
	}
}

// twoDaemons returns them with the address through which to read.
func twoDaemons(t *testing.T, store testbed.Store) (daemons []daemontest.Served, address string) {
	etcd, address := testbed.Embedded(t), testbed.Address(t)
	args := []string{"haproxy", "a", "--endpoints", etcd.Address, "--bind", address}
	for range 2 {
		agent := testbed.Address(t)
		args = append(args, "--agent", agent)
		daemons = append(daemons, daemontest.Serve(t, "--endpoints", etcd.Address, "--agent-listen", agent, "--config",
			daemontest.ConfigFile(t, "defaults: {target: {mean_lag: 50ms}, routing: {}}\nsources: ["+testbed.Source(store, "a", "readers: [app]")+"]")))
	}
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return rec.Routing.HasWeights() })
	if store.Kind() == "mysql" {
		args = append(args, "--no-health-check")
	}
	testbed.StartHAProxy(t, testbed.Printed(t, exec.Command(daemontest.Program(t), args...)), address)
	if store.Kind() != "postgres" {
		return daemons, address
	}
	pool := testbed.Address(t)
	testbed.StartPgBouncer(t, pool, func(users string) string {
		return testbed.Run(t, exec.Command(daemontest.Program(t), "pgbouncer", "--listen", pool, "--haproxy", address, "--auth-file", users))
	})
	return daemons, pool
}

// writer keeps a journal through a switchover.
type writer struct {
	journal
	// switching is held while there is no primary.
	switching sync.Mutex
	primary   *testbed.Node
}

// before returns the newest write that had been confirmed at a time, and when that was.
func (j *journal) before(at time.Time) (value int64, confirmed time.Time) {
	j.mu.Lock()
	defer j.mu.Unlock()
	count, _ := slices.BinarySearchFunc(j.commits, at, time.Time.Compare)
	if count == 0 {
		return 0, time.Time{}
	}
	return int64(count), j.commits[count-1]
}

func readOwnWrites(t *testing.T, name string, w workload) {
	app := &writer{primary: w.Nodes()[0]}
	testbed.Background(t, func(ctx context.Context) {
		for wait.For(ctx, writeInterval) {
			app.switching.Lock()
			if w.Put(ctx, app.primary, int64(len(app.commits)+1)) == nil {
				app.mu.Lock()
				app.commits = append(app.commits, time.Now())
				app.mu.Unlock()
			}
			app.switching.Unlock()
		}
	})
	daemons, address := twoDaemons(t, w)
	// The application prefers the daemon that the balancer does not.
	h, err := client.FollowHorizon(client.HorizonOptions{Daemons: []string{daemons[1].URL, daemons[0].URL}, Shard: "a"})
	testbed.Check(t, err)
	defer h.Close()
	var calm ages
	for time.Sleep(3 * time.Second); len(calm) < 200; time.Sleep(millis(100 * rand.Float64())) {
		calm = append(calm, gjson.Get(daemons[0].Await("/api/v1/shards/a/horizon", 200, `{"horizon_seconds":0`), "horizon_seconds").Num)
	}
	slices.Sort(calm)

	// A switchover waits for the stalls to end, and loses no write.
	quiet := w.disturbUnlessLocked(t, *runFor)
	running := lasting(t, *runFor)
	var reading sync.WaitGroup
	var allowed, old, failed, onPrimary, staying, all atomic.Int64
	for range 8 {
		reading.Go(func() {
			var session testbed.Session
			var opened time.Time
			for wait.For(running, millis(50*rand.ExpFloat64())) {
				// The user wrote a lognormal time ago, or at the write nearest to that.
				ago := millis(400 * math.Exp(1.5*rand.NormFloat64()))
				value, written := app.before(time.Now().Add(writeInterval/2 - ago))
				if all.Add(1); time.Since(written) < 2*time.Second {
					staying.Add(1)
				}
				if !h.Visible(written) {
					onPrimary.Add(1)
					continue
				}
				// Without PgBouncer, the application replaces its own connections.
				if session.Get != nil && w.Kind() != "postgres" && time.Since(opened) > 800*time.Millisecond {
					session.Close()
					session.Get = nil
				}
				var err error
				if session.Get == nil {
					opened = time.Now()
					if session, err = w.Connect(t.Context(), address); err != nil {
						session.Get = nil
						failed.Add(1)
						continue
					}
				}
				switch seen, err := session.Get(t.Context()); {
				case err != nil:
					session.Close()
					session.Get = nil
					failed.Add(1)
				case seen < value:
					t.Logf("a read lacked the write of %v ago, with %d for %d", time.Since(written), seen, value)
					old.Add(1)
					fallthrough
				default:
					allowed.Add(1)
				}
			}
		})
	}
	time.Sleep(*runFor / 3)
	quiet.Lock()
	app.switching.Lock()
	for _, n := range w.Nodes()[1:] {
		testbed.Until(t, "the replicas have every write", func() bool {
			seen, _ := w.Get(t.Context(), n)
			return seen == int64(len(app.commits))
		})
	}
	app.primary = w.Nodes()[3]
	w.Promote(app.primary)
	app.switching.Unlock()
	quiet.Unlock()
	time.Sleep(*runFor / 3)
	daemons[rand.IntN(2)].Stop(syscall.SIGKILL)
	reading.Wait()

	share := func(part *atomic.Int64) float64 { return float64(part.Load()) / float64(all.Load()) }
	printTable([]string{"store", "allowed", "old", "failed", "on the primary", "with a stay of 2 s", "ratio", "calm median (ms)"}, [][]string{{
		name, fmt.Sprint(allowed.Load()), fmt.Sprint(old.Load()), fmt.Sprint(failed.Load()), percent(share(&onPrimary)), percent(share(&staying)),
		fmt.Sprintf("%.2f", share(&onPrimary)/share(&staying)), ms(calm[len(calm)/2]),
	}})
	if allowed.Load() < 20_000 || old.Load() > 0 || calm[len(calm)/2] >= 0.1 {
		t.Error("of at least 20,000 reads none may be old, and the calm median must be under 100ms")
	}
}
