package mysql_test

import (
	"testing"
	"time"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func TestFreshdsOwnTroubleLeavesAReplicaItsWeight(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewMariaDB(t)
	ungranted, locked := store.AddReplica(nil), store.AddReplica(nil)
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.AwaitState("a", ungranted, policy.Serving)
	etcd.AwaitState("a", locked, policy.Serving)
	store.Exec(ungranted, "REVOKE SELECT ON freshd.* FROM freshd", "KILL USER freshd")
	store.Exec(locked, "ALTER USER freshd ACCOUNT LOCK", "KILL USER freshd")
	etcd.Await("a", "Error 1142", "Error 4151")
	etcd.AwaitUnmeasured("a", ungranted)
	etcd.AwaitUnmeasured("a", locked)
}

func TestAPairAndAPromotionWithoutResetAllHaveAPrimary(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewMariaDB(t)
	active, passive := store.Nodes()[0], store.AddReplica(nil)
	store.Exec(active, "SET GLOBAL gtid_slave_pos = @@gtid_binlog_pos")
	store.SetSource(active, passive.Address)
	store.Exec(active, "START SLAVE")
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	leads := func(primary *testbed.Node, replicas int) {
		t.Helper()
		etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
			return rec.Status == policy.OK && rec.Replicas == replicas && testbed.Server(rec, primary).Primary
		})
	}
	leads(active, 2)
	store.Halt(active)
	store.Exec(passive, "STOP SLAVE", "RESET SLAVE", "SET GLOBAL read_only = 0")
	leads(passive, 1)
}

func TestACommitThatWaitsForAReplicaHoldsOneConnection(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewMariaDB(t, "--rpl-semi-sync-slave-enabled")
	primary, replica := store.Nodes()[0], store.AddReplica(nil)
	store.Exec(primary, "SET GLOBAL rpl_semi_sync_master_timeout = 600000", "SET GLOBAL rpl_semi_sync_master_enabled = 1")
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.AwaitState("a", replica, policy.Serving)
	replica.Link.Hold(true)
	etcd.Await("a", "its commit has not returned")
	time.Sleep(3 * time.Second) // longer than any call may take
	if waiting := number(t, store, primary, "SELECT count(*) FROM information_schema.processlist WHERE user = 'freshd' AND info LIKE 'UPDATE%'"); waiting != 1 {
		t.Errorf("%d heartbeats are waiting", waiting)
	}
	replica.Link.Hold(false)
	etcd.Await("a", "ok n=2")
}
