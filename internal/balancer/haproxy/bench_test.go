package haproxy_test

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/shard"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

// BenchmarkStallToAnswer times a stall from its start to the agent's saying so, with the daemon in several kinds of trouble.
func BenchmarkStallToAnswer(b *testing.B) {
	for b.Loop() {
		var calm time.Duration
		for _, trouble := range []string{"calm", "resting", "slow-etcd", "idle-connections", "reports", "horizons", "clients"} {
			took := stallToAnswer(b, trouble)
			calm = cmp.Or(calm, took)
			b.ReportMetric(took.Seconds()*1e3, trouble+"-ms")
			b.ReportMetric(float64(took)/float64(calm), trouble+"-x")
		}
	}
}

// stallToAnswer returns the mean of many stalls, whose starts fall anywhere between two heartbeats.
func stallToAnswer(b *testing.B, trouble string) time.Duration {
	stalls := time.Duration(60)
	etcd, store, agent := testbed.Installed(b, 1), testbed.NewRedis(b), testbed.Address(b)
	var delay atomic.Int64
	link := testbed.NewLink(b, etcd.Address, func(time.Time) time.Duration { return time.Duration(delay.Load()) })
	store.AddReplica(nil)
	stalled := store.AddReplica(nil)
	older, recent := monthOfHistory()
	etcd.Set("history/a/older", older, "history/a/recent", recent)
	d := daemontest.Serve(b, "--endpoints", link.Address, "--agent-listen", agent, "--config",
		daemontest.ConfigFile(b, "defaults: {target: {mean_lag: 50ms}, routing: {}}\nsources: ["+testbed.Source(store, "a", "")+"]"))
	defer d.Stop(syscall.SIGKILL)
	etcd.AwaitState("a", stalled, policy.Serving)
	crowd := func(size int, job func(ctx context.Context)) func() {
		return testbed.Background(b, func(ctx context.Context) {
			var all sync.WaitGroup
			for range size {
				all.Go(func() {
					for ctx.Err() == nil {
						job(ctx)
					}
				})
			}
			all.Wait()
		})
	}
	write := func(ctx context.Context) { _ = store.Put(ctx, store.Nodes()[0], 1) } // a failure shows as no pause
	stopWriting := testbed.Every(b, 20*time.Millisecond, write)
	defer stopWriting()
	switch trouble {
	case "resting": // each stall ends the rest, and the next takes ten seconds to begin
		stalls = 20
		stopWriting()
	case "slow-etcd":
		delay.Store(int64(500 * time.Millisecond))
	case "idle-connections":
		defer crowd(1500, func(context.Context) { testbed.Exchange(agent, "") })()
	case "reports":
		defer crowd(32, func(ctx context.Context) { testbed.Fetch(ctx, d.URL+"/api/v1/shards/a/report?since=30d") })()
	case "horizons":
		kept := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 200}}
		defer crowd(200, func(context.Context) {
			time.Sleep(rand.N(200 * time.Millisecond)) // ten times a second
			if response, err := kept.Get(d.URL + "/api/v1/shards/a/horizon"); err == nil {
				_, _ = io.Copy(io.Discard, response.Body) // only the load matters
				_ = response.Body.Close()
			}
		})()
	case "clients": // in a real fleet the lines are decoded on other hosts
		kept := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 5000}}
		defer crowd(5000, func(ctx context.Context) {
			request, _ := http.NewRequestWithContext(ctx, http.MethodGet, d.URL+"/api/v1/shards/a/table", nil)
			if response, err := kept.Do(request); err == nil {
				_, _ = io.Copy(io.Discard, response.Body) // only the load matters
				_ = response.Body.Close()
			}
		})()
		testbed.Until(b, "the clients follow", func() bool { return d.Metric("freshd_clients") > 4900 })
	}
	await := func(hasReads bool) {
		for {
			reply := testbed.Exchange(agent, "a "+stalled.Address+"\n")
			if hasNone := reply == "up 0%\n" || strings.HasPrefix(reply, "down"); len(reply) > 1 && hasNone != hasReads {
				return
			}
			time.Sleep(2 * time.Millisecond)
		}
	}
	var total time.Duration
	for i := range stalls {
		await(true)
		if trouble == "resting" {
			d.AwaitRest(1)
		}
		time.Sleep(400*time.Millisecond + i*shard.DefaultInterval*37/stalls%shard.DefaultInterval)
		began := time.Now()
		stalled.Link.Hold(true)
		write(b.Context())
		await(false)
		total += time.Since(began)
		stalled.Link.Hold(false)
	}
	return total / stalls
}

func monthOfHistory() (older, recent string) {
	var book history.Book
	for at := time.Now().Add(-history.Kept); time.Until(at) < 0; at = at.Add(time.Minute) {
		book.Record(at, history.Tally{Seconds: 60, Reads: 6000, Lag: 12})
	}
	return book.Encode(time.Now())
}

// BenchmarkFlapping has every replica stall for 1.5s in each 10, and gives what that adds to etcd's file.
func BenchmarkFlapping(b *testing.B) {
	for _, size := range []struct{ shards, replicas int }{{1, 30}, {50, 3}} {
		b.Run(fmt.Sprintf("shards=%d/replicas=%d", size.shards, size.replicas), func(b *testing.B) {
			for b.Loop() {
				flap(b, size.shards, size.replicas)
			}
		})
	}
}

func flap(b *testing.B, shards, replicas int) {
	const minutes = 3
	etcd, store := testbed.Installed(b, 1), testbed.NewRedis(b)
	var sources []string
	for range replicas {
		store.AddReplica(nil)
	}
	for i := range shards {
		sources = append(sources, testbed.Source(store, fmt.Sprint("s", i), ""))
	}
	d := daemontest.Serve(b, "--endpoints", etcd.Address, "--log-level", "error", "--config",
		daemontest.ConfigFile(b, "defaults: {target: {mean_lag: 50ms}, routing: {}}\nsources: ["+strings.Join(sources, ", ")+"]"))
	defer d.Stop(syscall.SIGKILL)
	etcd.AwaitState("s0", store.Nodes()[1], policy.Serving)
	time.Sleep(10 * time.Second)
	began := time.Now()
	defer testbed.Every(b, 50*time.Millisecond, func(context.Context) {
		for i, n := range store.Nodes()[1:] {
			n.Link.Hold((time.Since(began)+time.Duration(i)*10*time.Second/time.Duration(replicas))%(10*time.Second) < 1500*time.Millisecond)
		}
	})()
	size := func() float64 {
		status, err := etcd.Status(b.Context(), etcd.Address)
		testbed.Check(b, err)
		return float64(status.DbSizeInUse) / 1e6
	}
	var each []float64
	for before := size(); len(each) < minutes; {
		time.Sleep(time.Minute)
		after := size()
		each, before = append(each, after-before), after
	}
	b.ReportMetric(slices.Max(each), "most-MB/min")
	b.ReportMetric(slices.Min(each), "least-MB/min")
}
