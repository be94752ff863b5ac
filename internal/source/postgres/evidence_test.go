package postgres_test

import (
	"context"
	"syscall"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

// twoStandbys returns once both take reads.
func twoStandbys(t *testing.T) (etcd *testbed.Etcd, store *testbed.Postgres, first, second *testbed.Node) {
	t.Parallel()
	etcd, store = testbed.Embedded(t), testbed.NewPostgres(t)
	first, second = store.AddReplica(nil), store.AddReplica(nil)
	daemontest.Routes(t, etcd, testbed.Source(store, "a", ""))
	etcd.AwaitReads("a", first, second)
	return etcd, store, first, second
}

func awaitClosed(etcd *testbed.Etcd, n *testbed.Node, cause policy.Cause) {
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
		s := testbed.Server(rec, n)
		return s.Closed && s.Weight == 0 && s.Cause == cause && s.State == policy.Serving
	})
}

func TestASmartShutdownTakesNewConnectionsAwayAndIsNotHeldUp(t *testing.T) {
	etcd, store, stopping, other := twoStandbys(t)
	store.Pool(stopping).Close()
	session, err := store.Connect(t.Context(), stopping.Address)
	testbed.Check(t, err)
	stopping.Signal(syscall.SIGTERM)
	awaitClosed(etcd, stopping, standing.RefusesLogins)
	_, err = session.Get(t.Context())
	testbed.Check(t, err)
	session.Close()
	testbed.Until(t, "the shutdown has ended", stopping.Ended)
	etcd.AwaitState("a", stopping, policy.Unavailable)
	etcd.AwaitReads("a", other)
}

func TestAFullStandbyIsToldFromFreshdsOwnLimit(t *testing.T) {
	etcd, store, full, other := twoStandbys(t)
	release := store.FillUp(full)
	awaitClosed(etcd, full, standing.NoFreeSlot)
	release()
	etcd.AwaitReads("a", full, other)

	store.Exec(store.Nodes()[0], "ALTER ROLE freshd CONNECTION LIMIT 0")
	etcd.AwaitUnmeasured("a", other)
	etcd.AwaitReads("a", full, other)
}

func TestAFullStandbyIsFoundByASuperuserToo(t *testing.T) {
	etcd, store, full, _ := twoStandbys(t)
	store.Exec(store.Nodes()[0], "ALTER ROLE freshd SUPERUSER")
	store.FillUp(full)
	awaitClosed(etcd, full, standing.NoFreeSlot)
}

func TestAStallIsFoundWhileCommitsWaitForASynchronousStandby(t *testing.T) {
	for _, level := range []string{"on", "remote_apply"} {
		t.Run(level, func(t *testing.T) {
			etcd, store, stalled, other := twoStandbys(t)
			primary := store.Nodes()[0]
			store.Set(primary, "synchronous_commit", level)
			if level == "on" { // the synchronous standby is dead
				store.Set(primary, "synchronous_standby_names", "gone")
			} else {
				store.Set(primary, "synchronous_standby_names", "2 (*)")
			}
			time.Sleep(2 * time.Second)
			store.Exec(stalled, "SELECT pg_wal_replay_pause()")
			testbed.Background(t, func(ctx context.Context) { _ = store.Put(ctx, primary, 1) }) // it waits too
			etcd.AwaitState("a", stalled, policy.Behind)
			etcd.AwaitReads("a", other)
			time.Sleep(4 * time.Second)
			var waiting int
			testbed.Check(t, store.Pool(primary).QueryRow(t.Context(), "SELECT count(*) FROM pg_stat_activity WHERE usename = 'freshd' AND wait_event = 'SyncRep'").Scan(&waiting))
			if waiting > 1 {
				t.Errorf("%d heartbeats are waiting", waiting)
			}
			store.Exec(stalled, "SELECT pg_wal_replay_resume()")
			etcd.AwaitReads("a", stalled, other)
		})
	}
}

func TestAShortApplyDelayIsMeasured(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewPostgres(t)
	delayed := store.AddReplica(nil)
	store.Set(delayed, "recovery_min_apply_delay", "140ms")
	daemontest.Routes(t, etcd, testbed.Source(store, "a", ""))
	if lag := testbed.Server(etcd.AwaitState("a", delayed, policy.Serving), delayed).MeanLag; lag.Seconds < 0.12 {
		t.Errorf("it measured %v", lag)
	}
}
