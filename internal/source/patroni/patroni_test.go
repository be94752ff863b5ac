package patroni_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func TestPatroniCountsTheMembersThatServeReads(t *testing.T) {
	t.Parallel()
	etcd := testbed.Embedded(t)
	etcd.Set("shards/a/spec", testbed.PaperSpec)
	daemontest.Sources(t, etcd, "{kind: patroni, shard: a, path: /service/demo/, exclude: [kept], interval: 20ms}")
	etcd.Await("a", "waiting", "no member under /service/demo/members/")

	dump, err := os.ReadFile("testdata/patroni_keys.txt")
	testbed.Check(t, err)
	for lines := strings.Split(strings.TrimSpace(string(dump)), "\n"); len(lines) > 0; lines = lines[2:] {
		etcd.Must(clientv3.OpPut(lines[0], lines[1]))
	}
	etcd.Await("a", "ok n=4")
	for key, value := range map[string]string{
		"demo/members/pg0":  `{"state": "running", "role": "primary"}`,
		"demo/members/new":  `{"state": "running", "role": "replica", "replication_state": "streaming", "tags": {"noloadbalance": false}}`,
		"demo/members/wal":  `{"state": "running", "role": "replica", "replication_state": "in archive recovery"}`,
		"demo/members/cut":  `{"state": "running", "role": "replica", "version": "3.0.4"}`,
		"demo/members/word": `{"state": "running", "role": "replica", "tags": {"noloadbalance": "false"}}`,
		"demo/members/kept": `{"state": "running", "role": "replica"}`,
		"demo/members/boot": `{"state": "starting", "role": "replica"}`,
		"demo2/members/x":   `{"state": "running", "role": "primary"}`,
	} {
		etcd.Must(clientv3.OpPut("/service/"+key, value))
	}
	etcd.Must(clientv3.OpPut("/service/demo/members/junk", "?"))
	if rec := etcd.Await("a", "ok n=7", "is not a Patroni member", `"wal" is not streaming`, `"cut" is not streaming`); len(rec.Warnings) != 3 {
		t.Errorf("members of an old Patroni, which does not say, earned warnings: %q", rec.Warnings)
	}
	etcd.Must(clientv3.OpDelete("/service/", clientv3.WithPrefix()))
	etcd.Await("a", "waiting", "no current replica count")
}

func TestAPostgresProbeFindsItsServersThroughRealPatroni(t *testing.T) {
	t.Parallel()
	etcd := testbed.Installed(t, 1)
	testbed.StartPatroni(t, etcd.Address, "pg0", "{}")
	stop := daemontest.Sources(t, etcd, "{kind: patroni, shard: a, path: /service/demo}",
		`{kind: postgres, shard: a, url: "postgres://postgres@127.0.0.1/postgres", patroni: /service/demo, `+testbed.Observing+"}")
	etcd.Await("a", "ok n=1")
	second := testbed.StartPatroni(t, etcd.Address, "pg1", "{}")
	testbed.StartPatroni(t, etcd.Address, "pg2", "{noloadbalance: true}")
	testbed.Until(t, "all three run", func() bool {
		return strings.Count(fmt.Sprint(etcd.Must(clientv3.OpGet("/service/demo/members/", clientv3.WithPrefix())).Get().Kvs), "running") == 3
	})
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
		return rec.Status == policy.OK && rec.Replicas == 2 && rec.Observed != nil && rec.MeanAge < 0.05
	})
	second.Stop(syscall.SIGTERM)
	etcd.Await("a", "ok n=1", "has left the cluster")

	// A source taken out of the config leaves no warning behind.
	stop()
	daemontest.Sources(t, etcd)
	testbed.Until(t, "the states are gone", func() bool { return len(etcd.All("shards/a/sources/")) == 0 })
}

func TestAProbeOutlastsAListThatFailsAndRefusesAStandbyCluster(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewPostgres(t)
	primary, standby := store.Nodes()[0], store.AddReplica(nil)
	list := func(name, role string, n *testbed.Node) {
		etcd.Must(clientv3.OpPut("/service/demo/members/"+name, fmt.Sprintf(`{"state": "running", "role": %q, "conn_url": "postgres://%s/postgres"}`, role, n.Address)))
	}
	list("pg0", "primary", primary)
	list("pg1", "replica", standby)
	daemontest.Routes(t, etcd, fmt.Sprintf("{kind: postgres, shard: a, url: %q, patroni: /service/demo}", store.URL()))
	etcd.AwaitReads("a", standby)

	etcd.Must(clientv3.OpDelete("/service/", clientv3.WithPrefix()))
	etcd.Await("a", "no member under /service/demo/members/")
	standby.Link.Hold(true)
	etcd.AwaitState("a", standby, policy.Behind)

	list("pg1", "standby_leader", standby)
	etcd.Await("a", "is a Patroni standby cluster")
}
