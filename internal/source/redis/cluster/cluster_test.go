package cluster_test

import (
	"context"
	"fmt"
	"maps"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func TestAClusterHasAShardForEachOfItsOwn(t *testing.T) {
	t.Parallel()
	etcd, cluster := testbed.Embedded(t), testbed.NewCluster(t)
	nodes := cluster.Nodes()
	etcd.Set("shards/c/spec", "{target: {mean_lag: 50ms}, routing: {}}", "shards/c.5000/spec", "target: {mean_lag: 70ms}")
	source := strings.Replace(testbed.Source(cluster, "c", "window: 10s"), nodes[0].Address, nodes[4].Address, 1)
	stop := daemontest.Sources(t, etcd, source)
	shards := func(want ...string) {
		t.Helper()
		testbed.Eventually(t, func() error {
			if got := slices.Sorted(maps.Keys(etcd.All("recommendations/"))); !slices.Equal(got, want) {
				return fmt.Errorf("the shards are %v, want %v", got, want)
			}
			return nil
		})
	}
	// fresh waits for a measurement made from now on.
	fresh := func(shard string, replica *testbed.Node) {
		t.Helper()
		after := time.Now().Add(2 * time.Second)
		etcd.AwaitThat(shard, func(rec policy.Recommendation) bool {
			m, _ := policy.ParseMeasured(etcd.All("shards/" + shard + "/")["measured"])
			s := testbed.Server(rec, replica)
			return rec.Status == policy.OK && rec.ReadSize == 1 && s.Weight > 0 && !s.Primary && s.MeanLag.Seconds < 0.05 && m.At.After(after)
		})
	}
	for i, name := range []string{"c.0", "c.5000", "c.10000"} {
		rec := etcd.AwaitState(name, nodes[i+3], policy.Serving)
		if want := map[bool]policy.Seconds{true: 0.07, false: 0.05}[i == 1]; rec.Target.MeanLag != want || !rec.Routing.Requested || rec.Replicas != 2 {
			t.Errorf("%s has %+v", name, rec)
		}
	}
	shards("c.0", "c.10000", "c.5000")
	// The limit is for four nodes at the default pace, which a shorter window would quicken. These are six with three heartbeats.
	if rate := testbed.Rate(cluster.Commands); rate > 150 {
		t.Errorf("the servers took %.0f commands a second", rate)
	}

	// A replica joins, and stalls.
	joined := cluster.Join()
	cluster.Follow(joined, nodes[2])
	etcd.AwaitState("c.10000", joined, policy.Serving)
	testbed.Check(t, cluster.Client(joined).Do(t.Context(), "client", "pause", 2500, "write").Err())
	etcd.AwaitState("c.10000", joined, policy.Behind)
	etcd.AwaitState("c.10000", joined, policy.Serving)

	// The heartbeat's slot, and the slot that gave the name, move to a new shard.
	key := cluster.Client(nodes[0]).Keys(t.Context(), "freshd:*").Val()[0]
	slot, added := int(cluster.Client(nodes[0]).ClusterKeySlot(t.Context(), key).Val()), cluster.Join()
	cluster.MoveSlot(slot, nodes[0], added)
	shards(slices.Sorted(slices.Values([]string{"c.0", "c.10000", fmt.Sprint("c.", slot), "c.5000"}))...)
	cluster.MoveSlot(0, nodes[0], added)
	fresh("c.0", nodes[3])
	for _, moved := range []int{0, slot} {
		cluster.MoveSlot(moved, added, nodes[1])
	}
	shards("c.0", "c.10000", "c.5000")

	// The names outlast a failover, and a restart in which the address given is dead.
	cluster.Halt(nodes[1])
	etcd.AwaitThat("c.5000", func(rec policy.Recommendation) bool {
		return testbed.Server(rec, nodes[4]).Primary && rec.Status == policy.OK
	})
	stop()
	daemontest.Sources(t, etcd, strings.Replace(source, nodes[4].Address, nodes[1].Address, 1))
	fresh("c.0", nodes[3])
	shards("c.0", "c.10000", "c.5000")

	for _, replica := range []*testbed.Node{nodes[3], nodes[5], joined} {
		if stats := cluster.Client(replica).Info(t.Context(), "commandstats").Val(); !regexp.MustCompile(`cmdstat_set:.*rejected_calls=0,`).MatchString(stats) {
			t.Errorf("a replica was sent a write: %s", stats)
		}
	}
}

// The shared suite needs links that delay replication, which a cluster's servers go around.
func TestAClusterIsMeasuredCountedAndGuardedAsAnyStoreIs(t *testing.T) {
	t.Parallel()
	etcd, cluster := testbed.Embedded(t), testbed.NewCluster(t)
	nodes := cluster.Nodes()
	daemontest.Sources(t, etcd, testbed.Source(cluster, "c", testbed.Quick+`, exclude: ["`+nodes[4].Address+`"]`),
		strings.Replace(testbed.Source(cluster, "wrong", testbed.Quick), testbed.Password, testbed.Password+"-not", 1))
	etcd.Await("wrong", "waiting", "password")
	etcd.Await("c.0", "ok n=2")
	etcd.Await("c.5000", "ok n=1")

	etcd.AwaitDemand("c.0", 0, 5)
	key := cluster.Client(nodes[0]).Keys(t.Context(), "freshd:*").Val()[0]
	stop := testbed.Every(t, 10*time.Millisecond, func(ctx context.Context) { cluster.Client(nodes[0]).Get(ctx, key) })
	etcd.AwaitDemand("c.0", 90, 110)
	etcd.AwaitDemand("c.10000", 0, 5)
	stop()

	output := testbed.Printed(t, exec.Command(daemontest.Program(t), "measure", cluster.URL(), "--for", "6s"))
	if !strings.Contains(output, nodes[3].Address) || !strings.Contains(output, nodes[5].Address) {
		t.Error(output)
	}

	testbed.Check(t, cluster.Client(nodes[2]).ConfigSet(t.Context(), "min-replicas-to-write", "9").Err())
	etcd.Await("c.10000", "waiting", "cannot write the heartbeat")
	etcd.Await("c.0", "ok n=2")
}

func TestMain(m *testing.M) { daemontest.Main(m, nil) }
