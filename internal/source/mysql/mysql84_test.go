package mysql_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func onBoth(t *testing.T, test func(*testing.T, *testbed.Etcd, *testbed.MariaDB)) {
	t.Parallel()
	for _, name := range []string{"mariadb", "mysql"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, testbed.Embedded(t), testbed.Stores[name](t).(*testbed.MariaDB))
		})
	}
}

func TestAReplicaThatLacksTheHeartbeatsTableIsToldTheCure(t *testing.T) {
	onBoth(t, func(t *testing.T, etcd *testbed.Etcd, store *testbed.MariaDB) {
		seeded := store.AddReplica(nil)
		daemontest.Routes(t, etcd, testbed.Source(store, "a", ""))
		etcd.AwaitReads("a", seeded)
		store.ExecUnlogged(seeded, "RENAME TABLE freshd.freshd_heartbeat TO app.aside")
		etcd.Await("a", seeded.Address+" has halted", "freshd.freshd_heartbeat, copy that table")
		etcd.AwaitReads("a", store.Nodes()[0])
		store.ExecUnlogged(seeded, "RENAME TABLE app.aside TO freshd.freshd_heartbeat")
		store.Exec(seeded, "START "+store.Replica)
		etcd.AwaitReads("a", seeded)
	})
}

func TestMeasureWaitsForAPrimaryThatWasPromotedWithoutAll(t *testing.T) {
	onBoth(t, func(t *testing.T, _ *testbed.Etcd, store *testbed.MariaDB) {
		old, promoted := store.Nodes()[0], store.AddReplica(nil)
		store.Halt(old)
		store.Exec(promoted, "STOP "+store.Replica, "RESET "+store.Replica, "SET GLOBAL read_only = 0")
		url := strings.Replace(store.URL(), old.Address, promoted.Address, 1)
		rec, _ := policy.ParseRecommendation(testbed.Printed(t, exec.Command(daemontest.Program(t), "measure", url, "--mean-lag", "1s", "--for", "2s", "-o", "json")))
		if !testbed.Server(rec, promoted).Primary {
			t.Errorf("got %+v", rec)
		}
	})
}

func TestAGroupsNameThatWasLeftStopsNothing(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewMySQL(t, "--plugin-load-add=group_replication.so", "--group-replication-start-on-boot=OFF",
		"--group-replication-group-name=aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa")
	replica := store.AddReplica(nil)
	daemontest.Routes(t, etcd, testbed.Source(store, "a", ""))
	etcd.AwaitReads("a", replica)

	// On this version HAProxy's login check would get its host blocked.
	said, err := exec.Command(daemontest.Program(t), "haproxy", "a", "--endpoints", etcd.Address, "--bind", "127.0.0.1:1", "--agent", "127.0.0.1:2", "--mysql-check", "haproxy").CombinedOutput()
	if err == nil || !strings.Contains(string(said), "has mysql_native_password off") {
		t.Errorf("got %v: %s", err, said)
	}
}

func TestMain(m *testing.M) { daemontest.Main(m, nil) }
