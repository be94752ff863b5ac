package redis_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
)

func TestRedisDemandLeavesOutTheProbeAndTheFanOut(t *testing.T) {
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	replica := store.AddReplica(testbed.Constant(50 * time.Millisecond))
	etcd.Set("shards/a/applied", `{"leaders": 1, "read_size": 2}`)
	// Starting from the replica shows that the primary is discovered too.
	daemontest.Sources(t, etcd, strings.Replace(testbed.Source(store, "a", testbed.Quick), store.Nodes()[0].Address, replica.Address, 1))
	etcd.Await("a", "ok n=2", "is a read-only replica")
	etcd.AwaitDemand("a", 0, 2)
	testbed.Background(t, func(ctx context.Context) {
		for began, reads := time.Now(), 0; wait.For(ctx, time.Until(began.Add(time.Duration(reads)*5*time.Millisecond))); reads++ {
			for _, n := range store.Nodes() {
				if reads%2 == 0 {
					store.Client(n).MGet(ctx, "x", "y", "z")
				} else {
					store.Client(n).EvalRO(ctx, "return redis.call('get', 'x')", nil)
				}
			}
			store.Client(store.Nodes()[0]).Set(ctx, "x", reads, 0)
		}
	})
	etcd.AwaitDemand("a", 185, 215)
}

func TestASourceLetsGoOfDemandThatItCannotOrMayNotMeasure(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	etcd.Set("shards/a/spec", "capacity: {reads_per_node: 5000}")
	stop := daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.Await("a", "ok")
	stop()
	testbed.Check(t, store.Client(store.Nodes()[0]).ACLSetUser(t.Context(), "freshd", "-command").Err())
	stop = daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.Await("a", "waiting", "no current demand", "Grant +command")
	stop()
	etcd.Set("shards/a/demand", "77")
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick+", demand: false"))
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return rec.Status == policy.OK && *rec.SizedForDemand == 77 })
}

func TestAProbeDoesNotFollowAReplicaIntoAnotherCluster(t *testing.T) {
	t.Parallel()
	etcd, ours, other := testbed.Embedded(t), testbed.NewRedis(t), testbed.NewRedis(t)
	moved := ours.AddReplica(nil)
	other.AddReplica(nil)
	daemontest.Sources(t, etcd, testbed.Source(ours, "a", testbed.Quick))
	etcd.Await("a", "ok n=2")
	moved.Link.Redirect(other.Nodes()[0].Address)
	etcd.Await("a", "ok n=1", moved.Address+" has left the cluster")
	if other.Client(other.Nodes()[0]).Exists(t.Context(), "freshd:heartbeat:a").Val() != 0 {
		t.Error("the heartbeat went to another cluster")
	}
}

func TestAReplicaThatLeavesAndThenTakesTheOthersIsFollowed(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	promoted, follower := store.AddReplica(nil), store.AddReplica(nil)
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.Await("a", "ok n=3")
	testbed.Check(t, store.Client(promoted).Do(t.Context(), "replicaof", "no", "one").Err())
	etcd.Await("a", "ok n=2", promoted.Address+" has left the cluster")
	follower.Link.Redirect(promoted.Address)
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
		return rec.Status == policy.OK && rec.Replicas == 2 && testbed.Server(rec, promoted).Primary && testbed.Server(rec, follower).Weight > 0
	})
}

func TestAnIdleShardCostsAtMost35CommandsASecond(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	for range 3 {
		store.AddReplica(nil)
	}
	daemontest.Start(t, etcd.Address, "defaults: {target: {mean_age: 1s}}\nsources: ["+testbed.Source(store, "a", "")+"]")
	stopWriting := testbed.Every(t, 20*time.Millisecond, func(ctx context.Context) { _ = store.Put(ctx, store.Nodes()[0], 1) }) // a failure shows as no observed age
	// The ages are of writes 20ms apart, though heartbeats come far less often.
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
		return rec.Observed != nil && rec.Wait == 0.01 && rec.Observed.MeanAge < 0.02 && rec.Observed.P99Age < 0.04 && rec.Interval != nil
	})
	stopWriting()
	// Replicas that a busy machine keeps from the CPU are not idle: they lag, and are polled again.
	testbed.Eventually(t, func() error {
		if rate := testbed.Rate(store.Commands); rate > 35 || rate < 20 {
			return fmt.Errorf("the servers took %.0f commands a second", rate)
		}
		return nil
	})
}

func TestAReplicaThatRefusesReadsIsUnavailableNotLagging(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	store.AddReplica(nil)
	refusing := store.AddReplica(nil)
	testbed.Check(t, store.Client(refusing).ConfigSet(t.Context(), "replica-serve-stale-data", "no").Err())
	etcd.Set("shards/a/spec", "target: {mean_age: 100ms}")
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.Await("a", "ok n=3 l=1 r=1")
	refusing.Link.Cut(true)
	etcd.AwaitState("a", refusing, policy.Unavailable)
	etcd.Await("a", "ok n=2", "MASTERDOWN")

	// Back on its link, it loads the data slowly.
	for i := range 3000 {
		store.Client(store.Nodes()[0]).Set(t.Context(), fmt.Sprint("key", i), strings.Repeat(fmt.Sprint(i*7919), 300), 0)
	}
	for setting, value := range map[string]string{"key-load-delay": "1000", "loading-process-events-interval-bytes": "1024"} {
		store.Client(refusing).ConfigSet(t.Context(), setting, value)
	}
	refusing.Link.Cut(false)
	testbed.Until(t, "it loads", func() bool {
		return strings.Contains(store.Client(refusing).Info(t.Context(), "persistence").Val(), "\nloading:1")
	})
	testbed.Check(t, store.Client(refusing).ConfigSet(t.Context(), "replica-serve-stale-data", "yes").Err())
	etcd.Await("a", "ok n=2", "LOADING")
	etcd.AwaitState("a", refusing, policy.Serving)
	for _, rec := range etcd.History("a") {
		if rec.ReadSize > 1 {
			t.Errorf("it advised %s", testbed.Summary(rec))
		}
	}
}

func TestAnEvictedHeartbeatIsNoReading(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	replica := store.AddReplica(testbed.Constant(30 * time.Millisecond))
	etcd.Set("shards/a/spec", "target: {mean_age: 150ms}")
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.AwaitState("a", replica, policy.Serving)
	stop := testbed.Every(t, 2*time.Millisecond, func(ctx context.Context) { store.Client(store.Nodes()[0]).Del(ctx, "freshd:heartbeat:a") })
	etcd.Await("a", "evicts keys")
	time.Sleep(3 * time.Second)
	stop()
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return rec.Status == policy.OK && len(rec.Warnings) == 0 })
	for _, rec := range etcd.History("a") {
		if s := testbed.Server(rec, replica); rec.ReadSize > 1 || s.State == policy.Behind {
			t.Errorf("it advised %s", testbed.Summary(rec))
		}
	}
}

func TestMain(m *testing.M) { daemontest.Main(m, nil) }
