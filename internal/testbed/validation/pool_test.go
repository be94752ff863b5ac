//go:build validate

package validation

import (
	"context"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

// pooled is the printed set-up before two standbys. It returns PgBouncer's address.
func pooled(t *testing.T) (store *testbed.Postgres, pool string) {
	etcd, store := testbed.Embedded(t), testbed.NewPostgres(t)
	first, second := store.AddReplica(nil), store.AddReplica(nil)
	agent, bind, pool := testbed.Address(t), testbed.Address(t), testbed.Address(t)
	daemontest.Serve(t, "--endpoints", etcd.Address, "--agent-listen", agent, "--config", daemontest.ConfigFile(t, daemontest.Routing+"\nsources: ["+testbed.Source(store, "a", "")+"]"))
	etcd.AwaitReads("a", first, second)
	printed := func(args ...string) string { return testbed.Printed(t, exec.Command(daemontest.Program(t), args...)) }
	testbed.StartHAProxy(t, printed("haproxy", "a", "--endpoints", etcd.Address, "--bind", bind, "--agent", agent), bind)
	testbed.StartPgBouncer(t, pool, func(users string) string {
		return printed("pgbouncer", "--listen", pool, "--haproxy", bind, "--auth-file", users)
	})
	return store, pool
}

// queries is when an application's queries ended.
type queries struct {
	mu               sync.Mutex
	answered, failed []time.Time
}

// query keeps some clients asking until stop is called. Each gives up on a query after two seconds.
func (q *queries) query(t *testing.T, pool string) (stop func()) {
	return testbed.Background(t, func(ctx context.Context) {
		var clients sync.WaitGroup
		for range 8 {
			clients.Go(func() { q.keepAsking(ctx, pool) })
		}
		clients.Wait()
	})
}

func (q *queries) keepAsking(ctx context.Context, pool string) {
	var conn *pgx.Conn
	ask := func() (err error) {
		limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
		defer cancel()
		if conn == nil || conn.IsClosed() {
			if conn, err = pgx.Connect(limited, "postgres://app:"+testbed.Password+"@"+pool+"/postgres?sslmode=disable&default_query_exec_mode=exec"); err != nil {
				return err
			}
		}
		return conn.QueryRow(limited, "SELECT 1").Scan(new(int))
	}
	for ctx.Err() == nil {
		err := ask()
		q.mu.Lock()
		if err == nil {
			q.answered = append(q.answered, time.Now())
		} else {
			q.failed = append(q.failed, time.Now())
		}
		q.mu.Unlock()
		time.Sleep(20 * time.Millisecond)
	}
}

func TestOneFrozenStandbyStopsPooledReadsOnlyBriefly(t *testing.T) {
	store, pool := pooled(t)
	var q queries
	stop := q.query(t, pool)
	time.Sleep(3 * time.Second)
	last, frozen := time.Now(), store.Nodes()[1]
	frozen.Freeze(true)
	defer frozen.Freeze(false)
	time.Sleep(10 * time.Second)
	stop()
	var longest time.Duration
	for _, at := range append(q.answered, time.Now()) {
		if at.After(last) {
			longest, last = max(longest, at.Sub(last)), at
		}
	}
	if t.Logf("reads stopped for %v", longest); longest > 2500*time.Millisecond {
		t.Fail()
	}
}

func TestOneFullStandbyFailsNoPooledQueryForLong(t *testing.T) {
	store, pool := pooled(t)
	var q queries
	stop := q.query(t, pool)
	time.Sleep(2 * time.Second)
	store.FillUp(store.Nodes()[1])
	testbed.Until(t, "it is full", func() bool {
		conn, err := pgx.Connect(t.Context(), "postgres://app@"+store.Nodes()[1].Address+"/postgres?sslmode=disable")
		return err != nil || conn.Close(t.Context()) != nil
	})
	full := time.Now()
	time.Sleep(16 * time.Second)
	stop()
	t.Logf("%d of %d queries failed", len(q.failed), len(q.failed)+len(q.answered))
	for _, at := range q.failed {
		if at.Sub(full) > 5*time.Second {
			t.Fatalf("one failed after %v", at.Sub(full))
		}
	}
	if len(q.answered) == 0 || q.answered[len(q.answered)-1].Sub(full) < 15*time.Second {
		t.Error("the queries did not go on")
	}
}
