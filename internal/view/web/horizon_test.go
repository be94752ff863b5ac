package web_test

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func TestEveryDaemonGivesTheHorizonWithOrWithoutEtcd(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	link := testbed.NewLink(t, etcd.Address, nil)
	replicas := []*testbed.Node{store.AddReplica(nil), store.AddReplica(nil)}
	config := daemontest.ConfigFile(t, "stability: {settle: 0s}\ndefaults: {target: {mean_lag: 200ms}, routing: {connection_life: 1m}}\nsources: ["+testbed.Source(store, "a", "window: 4s")+"]")
	daemons := []daemontest.Served{daemontest.Serve(t, "--endpoints", link.Address, "--config", config).Active(), daemontest.Serve(t, "--endpoints", link.Address, "--config", config)}
	etcd.AwaitReads("a", replicas...)
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
		return rec.Routing.Horizon != nil && rec.Routing.Horizon.Usual > 0
	})
	daemons[1].Await("/shards/a", http.StatusOK, "horizon now", "usual horizon")
	link.Cut(true)
	for _, d := range daemons {
		d.Await("/readyz", http.StatusServiceUnavailable)
		d.Await("/metrics", http.StatusOK, `freshd_shard_horizon_seconds{shard="a"} 0.`)
		d.Await("/check-read/app/redis/a/0", http.StatusTooManyRequests, `"Threshold":0}`)
		d.Await("/check-read/app/redis/a/0?wait=5s", http.StatusOK)
		answer := gjson.Parse(d.Await("/api/v1/shards/a/horizon?wait=5s", http.StatusOK, `{"horizon_seconds":0.`, `"held_seconds":0.`))
		if answer.Get("servers.#(weight==100)#.horizon_seconds|#").Int() != 2 {
			t.Errorf("both replicas must be listed: %s", answer)
		}
	}

	// A pool may stay on a stalled replica for a minute, so that holds the horizon although it is ejected.
	replicas[0].Link.Hold(true)
	stalled := time.Now()
	daemons[0].Await("/shards/a", http.StatusOK, `status behind`)
	since := func() string { return fmt.Sprint("/check-read/app/redis/a/", time.Since(stalled).Seconds()-0.5) }
	var turnedAway atomic.Int64
	var asking sync.WaitGroup
	for range 1100 {
		asking.Go(func() {
			status, body := testbed.Fetch(t.Context(), daemons[0].URL+"/check-read/app/redis/a/0?wait=1h")
			if gjson.Get(body, "Message").Str == "The write may not be visible yet. Too many requests are waiting, so this one did not." {
				turnedAway.Add(1)
			} else if status != http.StatusTooManyRequests {
				t.Errorf("a wait ended with %d: %s", status, body)
			}
		})
	}
	testbed.Until(t, "every place is taken", func() bool { return turnedAway.Load() > 0 })
	response, err := http.Get(daemons[0].URL + "/api/v1/shards/a/horizon?wait=1s")
	testbed.Check(t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK || response.Header.Get("Retry-After") != "1" {
		t.Errorf("one more got %s, and must be told to back off: %v", response.Status, response.Header)
	}
	if asking.Wait(); turnedAway.Load() != 1100-1024 {
		t.Errorf("%d requests were turned away", turnedAway.Load())
	}
	daemons[0].Stop(syscall.SIGKILL)
	daemons[1].Await(since(), http.StatusTooManyRequests)
	replicas[0].Link.Hold(false)
	daemons[1].Await("/check-read/app/redis/a/0?wait=5s", http.StatusOK)
	store.ShutOut(replicas[1])
	store.EndSessions(replicas[1])
	daemons[1].Await(since(), http.StatusInternalServerError, replicas[1].Address+" is not measured")
}
