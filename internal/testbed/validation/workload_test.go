//go:build validate

package validation

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sort"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/wait"
)

// journal is the application's own record of its writes, by which it tells the lag of any read with no help from freshd.
type journal struct {
	mu sync.Mutex
	// commits holds when each write returned. The value written is its place here, counted from 1.
	commits []time.Time
}

func keepJournal(t *testing.T, store testbed.Store) *journal {
	j, primary := &journal{}, store.Nodes()[0]
	testbed.Every(t, writeInterval, func(ctx context.Context) {
		if err := store.Put(ctx, primary, int64(len(j.commits)+1)); err == nil {
			j.mu.Lock()
			defer j.mu.Unlock()
			j.commits = append(j.commits, time.Now())
		}
	})
	return j
}

// lag returns how old the first write that a read lacked was when the read began.
func (j *journal) lag(seen int64, began time.Time) time.Duration {
	j.mu.Lock()
	defer j.mu.Unlock()
	if int(seen) >= len(j.commits) {
		return 0
	}
	return max(0, began.Sub(j.commits[seen]))
}

// workload is a store with what makes it lag by itself.
type workload struct {
	testbed.Store
	// report holds up one replica's replay for a time, and bulk updates 150,000 rows on the primary.
	report func(ctx context.Context, n *testbed.Node, length time.Duration)
	bulk   func(ctx context.Context)
	// watcher returns a way to read a replica that its counter of reads does not show.
	watcher func(n *testbed.Node) func(context.Context) (int64, error)
}

func postgresWorkload(t *testing.T) workload {
	store := testbed.NewPostgres(t)
	primary := store.Nodes()[0]
	store.Exec(primary, "ALTER TABLE app ADD wide char(500) DEFAULT ''", "UPDATE app SET wide = 'x'", "CREATE TABLE bulk AS SELECT i, 0 AS value FROM generate_series(1, 150000) i")
	for range 3 {
		store.AddReplica(nil)
	}
	return workload{
		Store: store,
		report: func(ctx context.Context, n *testbed.Node, length time.Duration) {
			_, _ = store.Pool(n).Exec(ctx, fmt.Sprintf("SELECT pg_sleep(%f) FROM app", length.Seconds())) // it may be cancelled
		},
		bulk: func(ctx context.Context) { _, _ = store.Pool(primary).Exec(ctx, "UPDATE bulk SET value = value + 1") },
		watcher: func(n *testbed.Node) func(context.Context) (int64, error) {
			conn, err := store.Pool(n).Acquire(t.Context())
			testbed.Check(t, err)
			t.Cleanup(conn.Release)
			// Fifty reads make one transaction. In the simple protocol, no snapshot outlives its read.
			reads := 0
			return func(ctx context.Context) (value int64, err error) {
				if reads++; reads%50 == 1 {
					_, _ = conn.Exec(ctx, "ROLLBACK; BEGIN")
				}
				results, err := conn.Conn().PgConn().Exec(ctx, "SELECT value FROM app").ReadAll()
				if err != nil {
					return 0, err
				}
				return strconv.ParseInt(string(results[0].Rows[0][0]), 10, 64)
			}
		},
	}
}

func mariaDBWorkload(t *testing.T) workload {
	store := testbed.NewMariaDB(t, "--innodb-buffer-pool-size=128M", "--innodb-log-file-size=64M")
	primary := store.Nodes()[0]
	store.Exec(primary, "CREATE TABLE app.bulk (id INT PRIMARY KEY, value INT) SELECT seq AS id, 0 AS value FROM app.seq_1_to_150000")
	for range 2 {
		replica := store.AddReplica(nil)
		testbed.Eventually(t, func() error {
			return store.DB(replica).QueryRow("SELECT id FROM app.bulk WHERE id = 150000").Scan(new(int))
		})
	}
	return workload{
		Store: store,
		report: func(ctx context.Context, n *testbed.Node, length time.Duration) {
			if conn, err := store.DB(n).Conn(ctx); err == nil {
				defer conn.Close()
				_, _ = conn.ExecContext(ctx, "FLUSH TABLES WITH READ LOCK")
				wait.For(ctx, length)
				_, _ = conn.ExecContext(ctx, "UNLOCK TABLES")
			}
		},
		bulk: func(ctx context.Context) {
			_, _ = store.DB(primary).ExecContext(ctx, "UPDATE app.bulk SET value = value + 1")
		},
		watcher: func(n *testbed.Node) func(context.Context) (int64, error) {
			conn, err := store.DB(n).Conn(t.Context())
			testbed.Check(t, err)
			t.Cleanup(func() { _ = conn.Close() })
			return func(ctx context.Context) (value int64, err error) {
				_, _ = conn.ExecContext(ctx, "HANDLER app.app OPEN") // a failure shows in the read
				err = conn.QueryRowContext(ctx, "HANDLER app READ FIRST").Scan(new(int), &value)
				_, _ = conn.ExecContext(ctx, "HANDLER app CLOSE")
				return value, err
			}
		},
	}
}

// disturb runs a report about every 12s on one replica, which changes halfway, and every 45s on the others. A bulk update comes each minute.
func (w workload) disturb(t *testing.T, length time.Duration) {
	began := time.Now()
	for i, n := range w.Nodes()[1:] {
		testbed.Background(t, func(ctx context.Context) {
			for {
				apart := 45 * time.Second
				if i == int(2*time.Since(began)/length) {
					apart = 12 * time.Second
				}
				if !wait.For(ctx, time.Duration(float64(apart)*rand.ExpFloat64())) {
					return
				}
				w.report(ctx, n, time.Duration(min(math.Exp(rand.NormFloat64()), 10)*float64(time.Second)))
			}
		})
	}
	testbed.Background(t, func(ctx context.Context) {
		for pause := rand.N(time.Minute); wait.For(ctx, pause); pause = time.Minute {
			w.bulk(ctx)
		}
	})
}

// disturbUnlessLocked is disturb. Locking the result waits for the reports to end, and holds back others.
func (w workload) disturbUnlessLocked(t *testing.T, length time.Duration) sync.Locker {
	quiet, report := &sync.RWMutex{}, w.report
	w.report = func(ctx context.Context, n *testbed.Node, length time.Duration) {
		quiet.RLock()
		defer quiet.RUnlock()
		report(ctx, n, length)
	}
	w.disturb(t, length)
	return quiet
}

// record samples each replica's true lag every 100ms, until the function returned is called.
func (w workload) record(t *testing.T, j *journal, began time.Time) func() *replay.Lags {
	var mu sync.Mutex
	var rows []string
	var stops []func()
	for _, n := range w.Nodes()[1:] {
		read := w.watcher(n)
		stops = append(stops, testbed.Every(t, 100*time.Millisecond, func(ctx context.Context) {
			at := time.Now()
			if seen, err := read(context.WithoutCancel(ctx)); err == nil {
				mu.Lock()
				defer mu.Unlock()
				rows = append(rows, fmt.Sprintf("%012.6f,%s,%f\n", at.Sub(began).Seconds(), n.Address, j.lag(seen, at).Seconds()))
			}
		}))
	}
	return func() *replay.Lags {
		for _, stop := range stops {
			stop()
		}
		sort.Strings(rows)
		saved, err := file.Open("-", strings.NewReader("time_s,server,lag_s\n"+strings.Join(rows, "")))
		testbed.Check(t, err)
		defer saved.Close()
		lags, err := replay.ReadLags(saved, replay.TraceOptions{}, 0)
		testbed.Check(t, err)
		for i, name := range lags.Names() {
			lags.Names()[i] = strings.TrimPrefix(name, "server=")
		}
		return lags
	}
}

// reads is what an application saw.
type reads struct {
	mu      sync.Mutex
	lags    ages
	byPort  map[string]int
	failed  int
	failure error
}

func (r *reads) add(lag time.Duration, port string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.failed, r.failure = r.failed+1, err
		return
	}
	if r.byPort == nil {
		r.byPort = map[string]int{}
	}
	r.lags = append(r.lags, lag.Seconds())
	r.byPort[port]++
}

func (r *reads) beyond(limit time.Duration) (share float64) {
	for _, lag := range r.lags {
		if lag > limit.Seconds() {
			share += 1 / float64(len(r.lags))
		}
	}
	return share
}

func (r *reads) shareOf(n *testbed.Node) float64 {
	return float64(r.byPort[testbed.Port(n.Address)]) / float64(len(r.lags))
}

// readAtRandom runs some clients until ctx ends, with so many reads a second among them. A session that is not kept serves one read.
func readAtRandom(ctx context.Context, store testbed.Store, j *journal, address string, clients int, rate func() float64, keep bool) *reads {
	seen, calls := &reads{}, context.WithoutCancel(ctx)
	var running sync.WaitGroup
	for range clients {
		running.Go(func() {
			var session testbed.Session
			for next := time.Now(); wait.For(ctx, time.Until(next)); next = next.Add(time.Duration(float64(clients) / rate() * rand.ExpFloat64() * float64(time.Second))) {
				var err error
				if session.Get == nil {
					if session, err = store.Connect(calls, address); err != nil {
						seen.add(0, "", err)
						session = testbed.Session{}
						continue
					}
				}
				began := time.Now()
				value, err := session.Get(calls)
				seen.add(j.lag(value, began), session.Port, err)
				if !keep || err != nil {
					session.Close()
					session = testbed.Session{}
				}
			}
			if session.Close != nil {
				session.Close()
			}
		})
	}
	running.Wait()
	return seen
}

func steady(rate float64) func() float64 { return func() float64 { return rate } }

func percent(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }
