package suite

import (
	"context"
	"database/sql"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/internal/testbed"
)

type get = func(context.Context) (int64, error)

// BenchmarkPointRead gives each adapter's time as a ratio to its bare driver's, on one replica.
func BenchmarkPointRead(b *testing.B) {
	for _, name := range []string{"postgres", "mariadb", "mysql", "redis"} {
		b.Run(name, func(b *testing.B) {
			r := newRig(b, testbed.Stores[name](b), 1)
			for i, bare := range bareDrivers(b, r.Kind(), r.Nodes()[1].Address) {
				b.Run(r.apps[i].Name, func(b *testing.B) {
					for b.Loop() {
						compare(b, bare, r.apps[i].Get)
					}
				})
			}
		})
	}
}

// compare takes turns in short rounds, so that the machine's drift falls on all alike.
func compare(b *testing.B, bare, routed get) {
	const rounds, reads = 200, 100
	ctx := context.Background()
	user := fresh.WithSession(ctx, &fresh.Session{})
	timed := func(ctx context.Context, get get) float64 {
		began := time.Now()
		for range reads {
			_, err := get(ctx)
			testbed.Check(b, err)
		}
		return time.Since(began).Seconds() / reads
	}
	var floors, weights, sessions []float64
	for range rounds {
		floor := timed(ctx, bare)
		floors = append(floors, floor*1e6)
		weights = append(weights, timed(ctx, routed)/floor)
		sessions = append(sessions, timed(user, routed)/floor)
	}
	for unit, figures := range map[string][]float64{"bare-µs": floors, "weights-x": weights, "session-x": sessions} {
		slices.Sort(figures)
		b.ReportMetric(figures[rounds/2], unit)
	}
}

// bareDrivers are in the order of apptest.Open, and make the same queries.
func bareDrivers(b *testing.B, kind, address string) []get {
	onSQL := func(driver, dsn, placeholder string) get {
		db, err := sql.Open(driver, dsn)
		testbed.Check(b, err)
		b.Cleanup(func() { _ = db.Close() })
		query := "SELECT value FROM app WHERE value >= " + placeholder
		return func(ctx context.Context) (value int64, err error) {
			err = db.QueryRowContext(ctx, query, 0).Scan(&value)
			return value, err
		}
	}
	switch kind {
	case "mysql":
		return []get{onSQL("mysql", "app@tcp("+address+")/app", "?")}
	case "redis":
		client := redis.NewClient(&redis.Options{Addr: address, Username: "app", Password: testbed.Password})
		b.Cleanup(func() { _ = client.Close() })
		return []get{func(ctx context.Context) (int64, error) { return client.Get(ctx, "app").Int64() }}
	}
	url := "postgres://app@" + address + "/postgres?sslmode=disable"
	pool, err := pgxpool.New(b.Context(), url)
	testbed.Check(b, err)
	b.Cleanup(pool.Close)
	onPgx := func(ctx context.Context) (value int64, err error) {
		err = pool.QueryRow(ctx, "SELECT value FROM app WHERE value >= $1", 0).Scan(&value)
		return value, err
	}
	return []get{onPgx, onSQL("pgx", url, "$1")}
}

// BenchmarkSize gives what package fresh adds to a program that has net/http.
func BenchmarkSize(b *testing.B) {
	sizeOf := func(imports, more string) float64 {
		dir := b.TempDir()
		source := testbed.WriteFile(b, dir, "main.go", `package main; import ("net/http"; `+imports+`)
			func main() { http.Get("http://a"); http.ListenAndServe("", nil); `+more+` }`)
		testbed.Run(b, exec.Command("go", "build", "-o", filepath.Join(dir, "main"), source))
		built, err := os.Stat(filepath.Join(dir, "main"))
		testbed.Check(b, err)
		return float64(built.Size()) / 1e6
	}
	for b.Loop() {
		with := sizeOf(`"github.com/freshd/freshd/client/fresh"`, `fresh.Follow(fresh.Options{}); s, _ := fresh.ParseSession(""); println(s.String())`)
		b.ReportMetric(with-sizeOf("", ""), "added-MB")
	}
}
