package postgres_test

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func connect(t *testing.T, n *testbed.Node, database string) func(query string) int {
	var conn *pgx.Conn
	testbed.Eventually(t, func() (err error) {
		conn, err = pgx.Connect(t.Context(), "postgres://postgres@"+n.Address+"/"+database+"?default_query_exec_mode=simple_protocol")
		return err
	})
	t.Cleanup(func() { _ = conn.Close(context.WithoutCancel(t.Context())) })
	// It runs statements, and returns the number that the last one gives, if any.
	return func(query string) (value int) {
		t.Helper()
		results, err := conn.PgConn().Exec(t.Context(), query).ReadAll()
		testbed.Check(t, err)
		if rows := results[len(results)-1].Rows; len(rows) > 0 {
			value, _ = strconv.Atoi(string(rows[0][0]))
		}
		return value
	}
}

func TestTheApplicationsDatabaseNoticesNothing(t *testing.T) {
	t.Parallel()
	etcd, store, subscriber := testbed.Embedded(t), testbed.NewPostgres(t), testbed.NewPostgres(t)
	primary := store.Nodes()[0]
	// Its first visit to a new database analyses the catalogs, and takes a transaction ID for each.
	store.Set(primary, "autovacuum", "off")
	store.Exec(primary, "CREATE DATABASE shop", "ALTER ROLE freshd SUPERUSER", "ALTER ROLE freshd SET synchronous_commit = off")
	standby := store.AddReplica(testbed.Constant(200 * time.Millisecond))
	store.Exec(standby, "ALTER SYSTEM SET max_standby_streaming_delay = '100ms'", "SELECT pg_reload_conf()")
	shop, copied, report := connect(t, primary, "shop"), connect(t, subscriber.Nodes()[0], "postgres"), connect(t, standby, "shop")
	shop("CREATE TABLE orders (id int PRIMARY KEY); CREATE PUBLICATION everything FOR ALL TABLES")
	copied("CREATE TABLE orders (id int PRIMARY KEY)")
	copied("CREATE SUBSCRIPTION everything CONNECTION 'host=127.0.0.1 user=postgres dbname=shop port=" + testbed.Port(primary.Address) + "' PUBLICATION everything")
	shop("SELECT pg_create_logical_replication_slot('feed', 'test_decoding')")
	report("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM pg_class")

	daemontest.Start(t, etcd.Address, "defaults: {target: {mean_age: 1s}}\nsources: ["+strings.Replace(testbed.Source(store, "a", "window: 6s"), "/postgres\"", "/shop\"", 1)+"]")
	measured := func(warnings int) {
		t.Helper()
		etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
			return math.Abs(float64(testbed.Server(rec, standby).MeanLag.Seconds)/0.2-1) < 0.1 && len(rec.Warnings) == warnings && (warnings == 0) == (rec.Figures != nil && rec.Commit > 0)
		})
	}
	measured(0)
	cluster := connect(t, primary, "postgres")
	logged := func() int { return cluster("SELECT pg_current_wal_insert_lsn() - '0/0'") }
	ids := func() int { return cluster("SELECT txid_snapshot_xmax(txid_current_snapshot())") }
	if beats, bytes := testbed.Rate(ids), testbed.Rate(logged); beats > 10 || beats < 1 || bytes > 2000 {
		t.Errorf("%.1f heartbeats and %.0f bytes of WAL a second", beats, bytes)
	}

	// With a slot in every database that it may use, it writes nothing.
	cluster("SELECT pg_create_logical_replication_slot('other', 'test_decoding')")
	etcd.Await("a", "writes nothing")
	if beats := testbed.Rate(ids); beats > 0 {
		t.Errorf("%.1f heartbeats a second", beats)
	}
	if changes := cluster("SELECT count(*) FROM pg_logical_slot_peek_changes('other', NULL, NULL)") + shop("SELECT count(*) FROM pg_logical_slot_peek_changes('feed', NULL, NULL)"); changes > 0 {
		t.Errorf("the change feeds saw %d changes", changes)
	}
	report("SELECT count(*) FROM pg_class; COMMIT") // which fails if it was cancelled
	shop("INSERT INTO orders VALUES (1)")
	testbed.Until(t, "the subscriber has the order", func() bool { return copied("SELECT count(*) FROM orders") == 1 })
	testbed.Every(t, 30*time.Millisecond, func(ctx context.Context) { _ = store.Put(ctx, primary, 1) })
	measured(1)
}

func TestStandbysAreDiscoveredAndArchiversAreNot(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewPostgres(t)
	primary := store.Nodes()[0]
	store.AddNeighbour("127.0.0.2")
	testbed.Start(t, testbed.Need(t, "pg_receivewal"), "-D", t.TempDir(), "-d", "host=127.0.0.1 user=postgres application_name=archive port="+testbed.Port(primary.Address))
	cluster := connect(t, primary, "postgres")
	testbed.Until(t, "the archiver streams", func() bool { return cluster("SELECT count(*) FROM pg_stat_replication") == 2 })
	daemontest.Sources(t, etcd, fmt.Sprintf(`{kind: postgres, shard: a, url: "%s", %s}`, store.URL(), testbed.Quick))
	etcd.Await("a", "waiting", "of which 0 could be measured")
	store.Exec(primary, "GRANT pg_monitor TO freshd")
	clean := func(replicas int) {
		etcd.AwaitThat("a", func(rec policy.Recommendation) bool {
			return rec.Status == policy.OK && rec.Replicas == replicas && len(rec.Warnings) == 0
		})
	}
	clean(2)
	store.AddNeighbour("127.0.0.3")
	clean(3)
	if _, written := etcd.All("shards/a/")["demand"]; written {
		t.Error("demand was written without being asked for")
	}
}

func TestEveryFormOfAddressReachesEachServer(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewPostgres(t)
	primary, standby := store.Nodes()[0], store.AddReplica(testbed.Constant(100*time.Millisecond))
	fill := strings.NewReplacer("PW", testbed.Password, "P0", testbed.Port(primary.Address), "P1", testbed.Port(standby.Address))
	forms := map[string]string{
		"query":    `url: "postgres://freshd:PW@/postgres?host=127.0.0.1&port=P0", replicas: ["127.0.0.1:P1"]`,
		"hosts":    `url: "postgres://freshd:PW@127.0.0.1:P1,127.0.0.1:P0/postgres?target_session_attrs=read-write"`,
		"settings": `url: "host=127.0.0.1,127.0.0.1 port=P0,P1 user=freshd password='PW' dbname = postgres options='-c work_mem=1MB'"`,
		"listed":   `url: "host=127.0.0.1 port=P0 user=freshd dbname=postgres", password: PW, replicas: ["host=127.0.0.1 port=P1"]`,
	}
	var sources []string
	for shard, form := range forms {
		sources = append(sources, "{kind: postgres, shard: "+shard+", "+fill.Replace(form)+", window: 3s}")
	}
	daemontest.Sources(t, etcd, sources...)
	for shard := range forms {
		etcd.AwaitThat(shard, func(rec policy.Recommendation) bool {
			return rec.Replicas == 2 && testbed.Server(rec, primary).Primary && testbed.Server(rec, standby).MeanLag.Seconds > 0.08 && len(rec.Warnings) == 0
		})
	}
}
