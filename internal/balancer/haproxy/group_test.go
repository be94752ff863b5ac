package haproxy_test

import (
	"context"
	"fmt"
	"net/http"
	"os/exec"
	"slices"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	freshclient "github.com/freshd/freshd/client"
	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/internal/duty"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/apptest"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

// flow writes, and reads by the horizon through a balancer and by the Go client, until the test ends.
type flow struct {
	*testing.T
	store    testbed.Store
	balancer string
	horizon  *freshclient.Horizon
	app      apptest.App

	mu sync.Mutex
	// confirmed holds when each write was. Its value is its number, from 1.
	confirmed []time.Time
	// allowed is the highest that the horizon has called visible.
	allowed atomic.Int64
}

func (f *flow) write(ctx context.Context) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.store.Put(ctx, f.store.Nodes()[0], int64(len(f.confirmed)+1)) == nil {
		f.confirmed = append(f.confirmed, time.Now())
	}
}

// count returns how many of the first writes pass a test.
func (f *flow) count(passes func(time.Time) bool) int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return int64(sort.Search(len(f.confirmed), func(i int) bool { return !passes(f.confirmed[i]) }))
}

func (f *flow) read(ctx context.Context) {
	const bound = 300 * time.Millisecond
	expect := func(how string, least, seen int64, err error) {
		if ctx.Err() == nil && (err != nil || seen < least) {
			f.Errorf("a read %s had to see write %d, and saw %d: %v", how, least, seen, err)
		}
	}
	due := f.count(func(at time.Time) bool { return time.Since(at) > bound })
	seen, err := f.app.Get(fresh.Within(ctx, bound))
	expect("by the client", due, seen, err)

	allowed := f.count(f.horizon.Visible)
	session, err := f.store.Connect(ctx, f.balancer)
	if err == nil {
		seen, err = session.Get(ctx)
		session.Close()
	}
	expect("through HAProxy", allowed, seen, err)
	f.allowed.Store(allowed)
}

// awaitVisible returns once the writes so far have been called visible, and read.
func (f *flow) awaitVisible() {
	f.Helper()
	made := f.count(func(time.Time) bool { return true })
	testbed.Until(f, "the horizon passes the last write", func() bool { return f.allowed.Load() >= made })
}

// probersOf returns the members that give a shard's horizon now.
func probersOf(ctx context.Context, members []*daemontest.Member, shard string) []*daemontest.Member {
	return slices.DeleteFunc(slices.Clone(members), func(m *daemontest.Member) bool {
		_, answer := testbed.Fetch(ctx, m.URL+"/api/v1/shards/"+shard+"/horizon")
		return !gjson.Get(answer, "servers.0").Exists()
	})
}

func TestAGroupSteersThroughTheLossOfEachDaemon(t *testing.T) {
	t.Parallel()
	store, shards := testbed.NewRedis(t), []string{"a", "b", "c"}
	steady, stalled, drained := store.AddReplica(nil), store.AddReplica(nil), store.AddReplica(nil)
	var sources []string
	for _, shard := range shards {
		sources = append(sources, testbed.Source(store, shard, "window: 4s, readers: [app]"))
	}
	g := daemontest.NewGroup(t, 3, "--probers", "2", "--election-ttl", "3s", "--config", daemontest.ConfigFile(t, daemontest.Routing+"\nsources: ["+strings.Join(sources, ", ")+"]"))
	g.Relay()
	g.Start(g.Members...)
	command := func(args ...string) string {
		return testbed.Printed(t, exec.Command(daemontest.Program(t), append(args, "--embedded-listen", g.Members[0].Etcd.Address)...))
	}
	without := func(lost *daemontest.Member) []*daemontest.Member {
		return slices.DeleteFunc(slices.Clone(g.Members), func(m *daemontest.Member) bool { return m == lost })
	}
	// awaitProbers fails if a shard is without one meanwhile.
	awaitProbers := func(members []*daemontest.Member) {
		testbed.Until(t, "each shard has two probers", func() bool {
			settled, loads := true, map[*daemontest.Member]int{}
			for _, shard := range shards {
				probers := probersOf(t.Context(), members, shard)
				if len(probers) == 0 {
					t.Fatalf("%s has no prober", shard)
				}
				for _, m := range probers {
					loads[m]++
				}
				settled = settled && len(probers) == 2
			}
			return settled && !slices.ContainsFunc(members, func(m *daemontest.Member) bool { return loads[m] != 2*len(shards)/len(members) })
		})
	}
	g.AwaitWhole()
	for _, shard := range shards {
		g.Members[0].Etcd.AwaitReads(shard, steady, stalled, drained)
	}
	awaitProbers(g.Members)
	command("drain", "a", drained.Address)

	f := &flow{T: t, store: store, balancer: testbed.Address(t)}
	section, daemons := []string{"haproxy", "a", "--bind", f.balancer, "--agent-proxy", testbed.Address(t)}, []string{}
	for _, m := range g.Members {
		section, daemons = append(section, "--agent", m.Agent), append(daemons, m.Listen())
	}
	testbed.StartHAProxy(t, command(section...), f.balancer)
	testbed.Until(t, "the balancer is known", func() bool { return len(g.Members[0].Etcd.All("balancers/a/known-")) > 0 })
	var err error
	f.horizon, err = freshclient.FollowHorizon(freshclient.HorizonOptions{Daemons: daemons, Shard: "a"})
	testbed.Check(t, err)
	defer f.horizon.Close()
	f.app = apptest.Open(t, "redis", apptest.Follow(t, "a", daemons...))[0]
	f.write(t.Context())
	defer testbed.Every(t, 20*time.Millisecond, f.write)()
	defer testbed.Every(t, 20*time.Millisecond, f.read)()

	idle := slices.DeleteFunc(slices.Clone(g.Members), func(m *daemontest.Member) bool { return len(probersOf(t.Context(), []*daemontest.Member{m}, "a")) > 0 })[0]
	idle.Await("/api/v1/shards/a/horizon", http.StatusOK, `"horizon_seconds":null`)
	idle.Await("/shards/a", http.StatusOK, "does not probe the shard", without(idle)[0].Listen())
	if reply := testbed.Exchange(idle.Agent, "a "+steady.Address+"\n"); reply != "\n" {
		t.Errorf("a daemon that does not probe the shard says %q", reply)
	}

	ejections := int64(0)
	// stall lasts until the horizon has gone on without the replica.
	stall := func(witness *daemontest.Member) {
		stalled.Link.Hold(true)
		time.Sleep(time.Second)
		f.awaitVisible()
		if witness != nil {
			witness.Etcd.AwaitState("a", stalled, policy.Behind)
			ejections++
		}
		stalled.Link.Hold(false)
	}
	kill := func(m *daemontest.Member) { m.Stop(syscall.SIGKILL) }
	start := func(m *daemontest.Member) { g.Start(m) }
	for i, fault := range []struct {
		name       string
		begin, end func(*daemontest.Member)
	}{
		{"killed", kill, start}, {"killed", kill, start}, {"killed", kill, start},
		{"wiped", (*daemontest.Member).Wipe, start},
		{"frozen", func(m *daemontest.Member) { m.Freeze(true) }, func(m *daemontest.Member) { m.Freeze(false) }},
		{"cut off", func(m *daemontest.Member) { m.Cut(true) }, func(m *daemontest.Member) { m.Cut(false) }},
	} {
		lost := probersOf(t.Context(), g.Members, "a")[0] // the one that HAProxy asks
		if i < len(g.Members) {
			lost = g.Members[i]
		}
		t.Log(time.Now().Format(time.TimeOnly), lost.Peer, "is", fault.name)
		others := without(lost)
		fault.begin(lost)
		stall(others[0])
		awaitProbers(others)
		fault.end(lost)
		g.AwaitWhole()
		awaitProbers(g.Members)
		others[0].Etcd.AwaitReads("a", steady, stalled)
	}
	testbed.Eventually(t, func() error {
		report := gjson.Parse(command("report", "a", "-o", "json"))
		if got := report.Get(`events.#(event=="ejected")#|#`).Int(); got < ejections {
			return fmt.Errorf("the history has %d of %d ejections: %s", got, ejections, report.Get("events"))
		}
		return nil
	})
	if s := testbed.Server(g.Members[0].Etcd.Await("a"), drained); !s.Drained || s.Weight > 0 {
		t.Errorf("the drained server is %+v", s)
	}

	t.Log("two are dead")
	survivor := probersOf(t.Context(), g.Members, "a")[1]
	for _, m := range without(survivor) {
		kill(m)
	}
	survivor.Await("/readyz", http.StatusServiceUnavailable, "the group has no quorum")
	stall(nil)
	testbed.Until(t, "the replica has its reads again", func() bool {
		counts, err := testbed.Spread(t.Context(), store, f.balancer, 10)
		return err == nil && counts[testbed.Port(stalled.Address)] > 0 && counts[testbed.Port(drained.Address)] == 0
	})
}

func TestADaemonThatStopsHandsItsShardsOverFirst(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Installed(t, 1), testbed.NewRedis(t)
	replica := store.AddReplica(nil)
	config := daemontest.ConfigFile(t, daemontest.Routing+"\nprobers: 1\nsources: ["+testbed.Source(store, "a", "window: 4s")+", "+testbed.Source(store, "b", "window: 4s")+"]")
	first := daemontest.Serve(t, "--endpoints", etcd.Address, "--config", config).Active()
	second := daemontest.Serve(t, "--endpoints", etcd.Address, "--config", config)
	var own []string
	testbed.Until(t, "each probes and stores one shard", func() bool {
		all := second.Summaries()
		for _, d := range all {
			if len(d.Probes) != 1 || !slices.Equal(d.Stores, d.Probes) {
				return false
			}
			if d.Active {
				own = d.Probes
			}
		}
		return len(all) == 2
	})
	for _, shard := range []string{"a", "b"} {
		etcd.AwaitReads(shard, replica)
	}
	replica.Link.Hold(true)
	for _, shard := range []string{"a", "b"} {
		etcd.AwaitState(shard, replica, policy.Behind)
	}
	first.Stop(syscall.SIGTERM)
	if _, answer := testbed.Fetch(t.Context(), second.URL+"/api/v1/shards/"+own[0]+"/horizon"); !gjson.Get(answer, "servers.0").Exists() {
		t.Errorf("when the first had stopped, the second said %s", answer)
	}
}

func TestTheNearestDaemonStoresAndKeepsTheHistory(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	replica, primary := store.AddReplica(nil), store.Nodes()[0]
	path := testbed.NewLink(t, primary.Address, testbed.Constant(30*time.Millisecond))
	serve := func(address string) daemontest.Served {
		source := fmt.Sprintf("{kind: redis, shard: a, url: %q, replicas: [%q], window: 4s}", strings.Replace(store.URL(), primary.Address, address, 1), replica.Address)
		return daemontest.Serve(t, "--endpoints", etcd.Address, "--config", daemontest.ConfigFile(t, daemontest.Routing+"\nsources: ["+source+"]"))
	}
	far := serve(path.Address).Active()
	etcd.AwaitReads("a", replica)
	const unwritten = 12 * time.Second
	time.Sleep(unwritten)
	serve(primary.Address)
	testbed.Until(t, "the standby stores", func() bool {
		return slices.ContainsFunc(far.Summaries(), func(d duty.Summary) bool { return !d.Active && len(d.Stores) == 1 })
	})
	etcd.AwaitState("a", primary, policy.Serving) // the far one knows it by another address
	book, err := history.Load(t.Context(), testbed.Connect(t, etcd.Address), testbed.Connect(t, etcd.Address).Keys(), "a")
	testbed.Check(t, err)
	if got := book.Report("a", history.Limits{}, time.Hour, time.Now()).Delivered.Measured; got < unwritten.Seconds()*2/3 {
		t.Errorf("the history has %v seconds", got)
	}
}
