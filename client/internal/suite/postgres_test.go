package suite

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/freshpgx"
	"github.com/freshd/freshd/client/freshsql"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/apptest"
)

func TestOnPostgreSQL(t *testing.T) {
	t.Parallel()
	store := testbed.NewPostgres(t)
	r := newRig(t, store, 2)
	primary, a, b := r.Nodes()[0], r.Nodes()[1], r.Nodes()[2]
	store.Exec(primary, "GRANT CREATE ON SCHEMA public TO app")
	open := func(t *testing.T, shard *fresh.Shard, url string) *freshpgx.DB {
		db, err := freshpgx.Open(t.Context(), shard, url)
		testbed.Check(t, err)
		t.Cleanup(db.Close)
		return db
	}
	t.Run("GORM and sqlx", func(t *testing.T) { runsLibraries(t, r, "pgx", apptest.PostgresURL) })

	t.Run("errors are pgx's own, and release the connection", func(t *testing.T) {
		db := open(t, r.shard, apptest.PostgresURL+"&pool_max_conns=1")
		for _, ctx := range allTerms(t) {
			err := db.Replicas.QueryRow(ctx, "SELECT 1 WHERE false").Scan(new(int))
			if !errors.Is(err, pgx.ErrNoRows) {
				t.Errorf("no rows gave %v", err)
			}
			for query, code := range map[string]string{"SELEC": "42601", "SELECT 1 / (3 - i) FROM generate_series(1, 5) i": "22012"} {
				_, err = db.Replicas.Exec(ctx, query)
				if refusal, _ := errors.AsType[*pgconn.PgError](err); refusal == nil || refusal.Code != code {
					t.Errorf("%s gave %v", query, err)
				}
			}
			rows, _ := db.Replicas.Query(ctx, "SELECT generate_series(1, $1::int)", pgx.QueryExecModeExec, 3)
			if got, err := pgx.CollectRows(rows, pgx.RowTo[int]); fmt.Sprint(got, err) != "[1 2 3] <nil>" {
				t.Errorf("three rows gave %v, %v", got, err)
			}
		}
	})

	t.Run("a transaction stays on one server, and cannot write even on the primary", func(t *testing.T) {
		db := open(t, r.shard, apptest.PostgresURL)
		for _, ctx := range allTerms(t) {
			ports := map[string]bool{}
			err := pgx.BeginFunc(ctx, db.Replicas, func(tx pgx.Tx) error {
				for range 20 {
					var port string
					testbed.Check(t, tx.QueryRow(ctx, "SHOW port").Scan(&port))
					ports[port] = true
				}
				_, err := tx.Exec(ctx, "UPDATE app SET value = -1")
				return err
			})
			if len(ports) != 1 || !strings.Contains(fmt.Sprint(err), "read-only") {
				t.Errorf("it used %v, and its write gave %v", ports, err)
			}
		}
	})

	for name, settings := range map[string]string{
		"usual":           "",
		"repeatable read": "&default_transaction_isolation=repeatable%20read",
		"simple protocol": "&default_query_exec_mode=simple_protocol&client_encoding=UTF8",
		"unflushed":       "&synchronous_commit=off",
	} {
		t.Run("a session sees its new table and its batch, "+name, func(t *testing.T) {
			db := open(t, r.shard, apptest.PostgresURL+settings)
			ctx, table := fresh.WithSession(t.Context(), &fresh.Session{}), pgx.Identifier{name}.Sanitize()
			a.Link.Hold(true)
			defer a.Link.Hold(false)
			_, err := db.Primary.Exec(ctx, "CREATE TABLE "+table+" (i int)")
			testbed.Check(t, err)
			for want := 1; want <= 20; want++ {
				write, read, counts := &pgx.Batch{}, &pgx.Batch{}, []int(nil)
				write.Queue("INSERT INTO " + table + " VALUES (1)")
				testbed.Check(t, db.Primary.SendBatch(ctx, write).Close())
				read.Queue("SELECT count(*) FROM " + table).QueryRow(func(row pgx.Row) error {
					counts = append(counts, 0)
					return row.Scan(&counts[len(counts)-1])
				})
				if err := db.Replicas.SendBatch(ctx, read).Close(); err != nil || len(counts) != 1 || counts[0] != want {
					t.Fatalf("after %d rows, its callback saw %v: %v", want, counts, err)
				}
			}
		})
	}

	t.Run("listed hosts find the primary with no daemon", func(t *testing.T) {
		db := open(t, apptest.Follow(t, "a", testbed.Address(t)), "postgres://app@"+b.Address+","+primary.Address+"/postgres?target_session_attrs=read-write")
		var port string
		if err := db.Replicas.QueryRow(t.Context(), "SHOW port").Scan(&port); err != nil || port != testbed.Port(primary.Address) {
			t.Errorf("it read the port %s: %v", port, err)
		}
	})

	t.Run("many reads of the newest share small pools", func(t *testing.T) {
		db := open(t, r.shard, apptest.PostgresURL+"&pool_max_conns=2")
		ctx, cancel := context.WithTimeout(fresh.Newest(t.Context()), time.Minute)
		defer cancel()
		var readers errgroup.Group
		for range 200 {
			readers.Go(func() error { return db.Replicas.QueryRow(ctx, "SELECT 1").Scan(new(int)) })
		}
		testbed.Check(t, readers.Wait())
	})

	t.Run("a failed transaction finds the new primary with no daemon", func(t *testing.T) {
		first, second := testbed.NewLink(t, primary.Address, nil), testbed.NewLink(t, a.Address, nil)
		db := open(t, apptest.Follow(t, "a", testbed.Address(t)), "postgres://app@"+first.Address+","+second.Address+"/postgres")
		write := func() error {
			return pgx.BeginFunc(t.Context(), db.Primary, func(tx pgx.Tx) error {
				_, err := tx.Exec(t.Context(), "UPDATE app SET value = value")
				return err
			})
		}
		testbed.Check(t, write())
		first.Redirect(a.Address)
		second.Redirect(primary.Address)
		time.Sleep(1100 * time.Millisecond) // the pool then replaces its dead connection in silence
		testbed.Eventually(t, write)
	})

	t.Run("lib/pq copies rows, and sends no write twice", func(t *testing.T) {
		db, err := freshsql.Open(t.Context(), r.shard, "postgres", apptest.PostgresURL)
		testbed.Check(t, err)
		defer db.Close()
		_, err = db.Primary.Exec("CREATE SEQUENCE tries; CREATE TABLE copied (i int)")
		testbed.Check(t, err)
		tx, err := db.Primary.Begin()
		testbed.Check(t, err)
		copying, err := tx.Prepare("COPY copied FROM STDIN")
		testbed.Check(t, err)
		_, rowErr := copying.Exec(7)
		_, endErr := copying.Exec()
		testbed.Check(t, errors.Join(rowErr, endErr, copying.Close(), tx.Commit()))

		_, err = db.Primary.Exec("SELECT nextval('tries'), pg_terminate_backend(pg_backend_pid())")
		var tries, copied int
		testbed.Check(t, db.Primary.QueryRow("SELECT last_value, i FROM tries, copied").Scan(&tries, &copied))
		if err == nil || tries != 1 || copied != 7 {
			t.Errorf("it copied %d, and a write whose connection was lost ran %d times: %v", copied, tries, err)
		}
	})

	t.Run("TLS is kept although the URL names no host", func(t *testing.T) {
		store.RequireTLS(b)
		config, err := pgxpool.ParseConfig("postgres://app@/postgres?sslmode=require")
		testbed.Check(t, err)
		db, err := freshpgx.OpenConfig(t.Context(), r.shard, config)
		testbed.Check(t, err)
		defer db.Close()
		testbed.Eventually(t, func() error { return db.Replicas.QueryRow(t.Context(), "SELECT 1").Scan(new(int)) })
		if _, err := db.Primary.Exec(t.Context(), "SELECT 1"); err == nil || len(apptest.ByServer(db.Reads())) != 1 || db.Reads()[0].Server != b.Address {
			t.Errorf("only one server has TLS, but the primary gave %v, and reads went to %v", err, db.Reads())
		}
	})
}
