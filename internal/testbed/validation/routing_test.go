//go:build validate

package validation

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/freshd/freshd/client"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

const (
	ageTarget = 0.030
	windows   = 10
	poolSize  = 32
	poolLife  = 10 * time.Second
)

// rig is a store with an application that writes to it, and a freshd that advises on it.
type rig struct {
	t      *testing.T
	store  testbed.Store
	etcd   *testbed.Etcd
	agent  string
	daemon daemontest.Served
}

func unadvised(t *testing.T, store testbed.Store) rig {
	return rig{t: t, store: store, etcd: testbed.Embedded(t), agent: testbed.Address(t)}
}

func newRig(t *testing.T, store testbed.Store, target string) rig {
	r := unadvised(t, store)
	startApplication(t, store)
	return r.advise("target: " + target)
}

// advise starts freshd with some fields of a spec, and waits for weights.
func (r rig) advise(spec string) rig {
	r.daemon = daemontest.Serve(r.t, "--endpoints", r.etcd.Address, "--agent-listen", r.agent, "--election-ttl", "1m", "--config",
		daemontest.ConfigFile(r.t, fmt.Sprintf("defaults: {%s, routing: {}}\nsources: [%s]", spec, testbed.Source(r.store, "a", ""))))
	r.etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return rec.Routing.HasWeights() })
	return r
}

// balancer starts the HAProxy that freshd prints, asking an agent, and returns its address.
func (r rig) balancer(agent string, flags ...string) string {
	bind := testbed.Address(r.t)
	args := append([]string{"haproxy", "a", "--endpoints", r.etcd.Address, "--bind", bind, "--agent", agent}, flags...)
	if r.store.Kind() == "mysql" {
		args = append(args, "--mysql-check", "haproxy")
	}
	testbed.StartHAProxy(r.t, testbed.Printed(r.t, exec.Command(daemontest.Program(r.t), args...)), bind)
	return bind
}

// threshold is a rival agent: every so often it takes out the replicas whose lag is above a limit.
// The primary takes reads only as a backup.
func (r rig) threshold(limit, every time.Duration) string {
	var out sync.Map
	testbed.Every(r.t, every, func(ctx context.Context) {
		for _, n := range r.store.Nodes()[1:] {
			newest, _ := r.store.Get(ctx, r.store.Nodes()[0]) // a failure shows as lag
			has, _ := r.store.Get(ctx, n)
			out.Store(n.Address, time.Duration(newest-has) > limit)
		}
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Check(r.t, err)
	r.t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			// A backup's request has no line end, but on loopback each comes in one piece.
			buffer := make([]byte, 1024)
			length, _ := conn.Read(buffer) // with no name the answer is 0%
			request := strings.TrimSpace(string(buffer[:length]))
			_, server, _ := strings.Cut(request, " ")
			reply := "up 0%\n"
			if isOut, _ := out.Load(server); isOut == false || strings.Contains(request, url.QueryEscape(r.store.Nodes()[0].Address)) {
				reply = "up 100%\n"
			}
			_, _ = io.WriteString(conn, reply)
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

// outcome is what one way of reading saw.
type outcome struct {
	name, connections string
	byWindow          [windows]ages
	asked             map[string]int
}

// reader returns the stamp that a read saw, the middle of that read, and the ports that it asked.
type reader func(ctx context.Context) (written int64, at time.Duration, ports []string, err error)

func timed(ctx context.Context, s testbed.Session) (int64, time.Duration, []string, error) {
	began := time.Since(origin)
	written, err := s.Get(ctx)
	return written, (began + time.Since(origin)) / 2, []string{s.Port}, err
}

func (r rig) newConnections(address string) reader {
	return func(ctx context.Context) (int64, time.Duration, []string, error) {
		s, err := r.store.Connect(ctx, address)
		if err != nil {
			return 0, 0, nil, err
		}
		defer s.Close()
		return timed(ctx, s)
	}
}

// pooled reads through a random one of its connections, which it replaces in turn.
func (r rig) pooled(address string) reader {
	var pool []testbed.Session
	var replaced time.Time
	r.t.Cleanup(func() {
		for _, s := range pool {
			s.Close()
		}
	})
	return func(ctx context.Context) (int64, time.Duration, []string, error) {
		for len(pool) < poolSize || time.Since(replaced) > poolLife/poolSize {
			s, err := r.store.Connect(ctx, address)
			if err != nil {
				return 0, 0, nil, err
			}
			pool = append(pool, s)
			if len(pool) > poolSize {
				pool[0].Close()
				pool, replaced = pool[1:], replaced.Add(poolLife/poolSize)
			} else {
				replaced = time.Now()
			}
		}
		s := &pool[rand.IntN(poolSize)]
		if written, at, ports, err := timed(ctx, *s); err == nil {
			return written, at, ports, nil
		}
		// The balancer has closed it, so the application tries once more.
		s.Close()
		fresh, err := r.store.Connect(ctx, address)
		if err != nil {
			return 0, 0, nil, err
		}
		*s = fresh
		return timed(ctx, fresh)
	}
}

func (r rig) advisedSize() reader {
	c, err := client.New(client.Options{Etcd: watch.Options{Endpoints: []string{r.etcd.Address}}, Shard: "a"})
	testbed.Check(r.t, err)
	r.t.Cleanup(func() { _ = c.Close() })
	testbed.Check(r.t, c.Wait(r.t.Context()))
	return func(ctx context.Context) (int64, time.Duration, []string, error) {
		var mu sync.Mutex
		var ports []string
		began := time.Since(origin)
		written, err := client.Read(ctx, client.Request[*testbed.Node, int64]{
			Replicas: r.store.Nodes(), ReadSize: c.Pair().ReadSize, Newer: func(a, b int64) bool { return a > b },
			Ask: func(ctx context.Context, n *testbed.Node) (int64, error) {
				mu.Lock()
				ports = append(ports, testbed.Port(n.Address))
				mu.Unlock()
				return r.store.Get(ctx, n)
			},
		})
		return written, (began + time.Since(origin)) / 2, ports, err
	}
}

func (o *outcome) run(t *testing.T, read reader) {
	o.asked = map[string]int{}
	for began := time.Now(); time.Since(began) < windows*time.Minute; wait.For(t.Context(), millis(50*rand.ExpFloat64())) {
		window := int(time.Since(began) / time.Minute)
		written, at, ports, err := read(t.Context())
		if err != nil {
			t.Error(o.name, err)
			return
		}
		o.byWindow[min(window, windows-1)] = append(o.byWindow[min(window, windows-1)], (at - time.Duration(written)).Seconds())
		for _, port := range ports {
			o.asked[port]++
		}
	}
}

func (o *outcome) all() ages { return slices.Concat(o.byWindow[:]...) }

func (o *outcome) met() (count int) {
	for _, a := range o.byWindow {
		if a.mean() <= ageTarget {
			count++
		}
	}
	return count
}

func (o *outcome) row(links string) []string {
	all, busiest, total := o.all(), 0, 0
	for _, count := range o.asked {
		busiest, total = max(busiest, count), total+count
	}
	perRead := func(count int) string { return fmt.Sprintf("%.2f", float64(count)/float64(len(all))) }
	return []string{links, o.name, o.connections, ms(all.mean()), ms(all.p99()), perRead(busiest), perRead(total), fmt.Sprint(o.met())}
}

// stalling holds each link in turn for 10s, one every two minutes.
func stalling(replica, of int, own testbed.Delay) testbed.Delay {
	const length, apart = 10 * time.Second, 2 * time.Minute
	return func(sent time.Time) time.Duration {
		since := sent.Sub(origin) - apart - 3*time.Second*time.Duration(replica)
		if since > 0 && int(since/apart)%of == replica && since%apart < length {
			return length - since%apart + own(sent)
		}
		return own(sent)
	}
}

func TestWeightsAgainstTheAlternatives(t *testing.T) {
	unequal := func(bases ...float64) func(int) testbed.Delay {
		return func(i int) testbed.Delay { return jitter(i, bases[i], 4) }
	}
	for _, c := range []struct {
		name, store string
		replicas    int
		delay       func(int) testbed.Delay
		// limits are the fixed thresholds tried, in ms.
		limits []float64
	}{
		{"Redis, unequal", "redis", 6, unequal(2, 10, 25, 50, 100, 150), []float64{10, 30, 50, 70}},
		{"Redis, stalling", "redis", 4, func(i int) testbed.Delay { return stalling(i, 4, jitter(i, 2, 4)) }, []float64{30, 100}},
		{"MariaDB, unequal", "mariadb", 3, unequal(2, 15, 150), []float64{30, 70}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			store := testbed.Stores[c.store](t)
			for i := range c.replicas {
				store.AddReplica(c.delay(i))
			}
			r := newRig(t, store, fmt.Sprint("{mean_age: ", ageTarget, "s}"))
			agents := [][2]string{{"weights", r.agent}, {"round robin", r.threshold(time.Hour, time.Hour)}, {"eject at 1 s, every 10 s", r.threshold(time.Second, 10*time.Second)}}
			for _, limit := range c.limits {
				agents = append(agents, [2]string{fmt.Sprintf("eject at %v ms, every 250 ms", limit), r.threshold(millis(limit), 251*time.Millisecond)})
			}
			outcomes, readers := []*outcome{{name: "advised read size", connections: "direct"}}, []reader{r.advisedSize()}
			for _, agent := range agents {
				// Each client has its own balancer, as round robin would make two take turns.
				outcomes = append(outcomes, &outcome{name: agent[0], connections: "new"}, &outcome{name: agent[0], connections: "pool"})
				readers = append(readers, r.newConnections(r.balancer(agent[1])), r.pooled(r.balancer(agent[1])))
			}
			if strings.Contains(c.name, "stalling") {
				outcomes = append(outcomes, &outcome{name: "weights, closing on ejection", connections: "pool"})
				readers = append(readers, r.pooled(r.balancer(r.agent, "--close-on-ejection")))
			}
			time.Sleep(time.Until(origin.Add(2 * time.Minute))) // the first window
			before := len(r.etcd.History("a"))
			var reading sync.WaitGroup
			for i, o := range outcomes {
				reading.Go(func() { o.run(t, readers[i]) })
			}
			reading.Wait()

			var rows [][]string
			for _, o := range outcomes {
				if len(o.all()) == 0 {
					t.Fatal(o.name, "served no read")
				}
				rows = append(rows, o.row(c.name))
			}
			printTable([]string{"links", "reads go by", "connections", "mean age (ms)", "p99 (ms)", "busiest server", "replica reads", "minutes in target"}, rows)
			history := r.etcd.History("a")
			last, since := history[len(history)-1], history[before-1:]
			changes := changesOfWeight(since)
			t.Logf("%s: the weights changed %d times, %d of them apart from pauses", c.name, changes, changesOfWeight(slices.DeleteFunc(since, hasPause)))
			t.Logf("%s: with a commit of %s ms, freshd said: %s", c.name, ms(float64(last.Commit)), last.Routing.Reason)
			if outcomes[1].met() < windows-1 || changes > 2 && !strings.Contains(c.name, "stalling") {
				t.Error("the weights must meet the target in 9 minutes of 10, and change at most twice on steady links")
			}
		})
	}
}

func changesOfWeight(history []policy.Recommendation) (changes int) {
	sameWeight := func(a, b policy.Server) bool { return a.Weight == b.Weight }
	for i := 1; i < len(history); i++ {
		if !slices.EqualFunc(history[i-1].Routing.Servers, history[i].Routing.Servers, sameWeight) {
			changes++
		}
	}
	return changes
}

func hasPause(rec policy.Recommendation) bool {
	return slices.ContainsFunc(rec.Routing.Servers, func(s policy.Server) bool { return s.Lag.Known })
}

func TestHowSoonAStalledReplicaGoesAndComesBack(t *testing.T) {
	for _, kind := range []string{"redis", "postgres", "mariadb"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			store := testbed.Stores[kind](t)
			for range 4 {
				store.AddReplica(nil)
			}
			r := newRig(t, store, "{mean_lag: 250ms}")
			balancer := r.balancer(r.agent)
			// reached returns when connections first and last reached a server, over a time.
			reached := func(n *testbed.Node, length time.Duration) (first, last time.Duration) {
				for began := time.Now(); time.Since(began) < length; time.Sleep(10 * time.Millisecond) {
					s, err := store.Connect(t.Context(), balancer)
					testbed.Check(t, err)
					if s.Close(); s.Port == testbed.Port(n.Address) {
						last = time.Since(began)
						first = cmp.Or(first, last)
					}
				}
				return first, last
			}
			var rows [][]string
			for i, stall := range []time.Duration{30 * time.Second, 5 * time.Second, 5 * time.Second} {
				n := store.Nodes()[i+1]
				time.Sleep(time.Second + rand.N(time.Second))
				n.Link.Hold(true)
				_, gone := reached(n, stall)
				n.Link.Hold(false)
				back, _ := reached(n, 11*time.Second)
				rows = append(rows, []string{kind, stall.String(), fmt.Sprintf("%.2f", gone.Seconds()), fmt.Sprintf("%.2f", back.Seconds())})
				if gone > 2*time.Second || back == 0 || back > 10*time.Second {
					t.Error("it must go within 2s, and come back within 10s")
				}
			}
			printTable([]string{"store", "stall", "last connection (s)", "back after (s)"}, rows)
		})
	}
}
