//go:build validate

package validation

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/apptest"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
)

func TestClientsKeepTheirPromises(t *testing.T) {
	for name, start := range map[string]func(*testing.T) workload{
		"PostgreSQL": postgresWorkload,
		"MySQL":      func(t *testing.T) workload { return withHeldLinks(testbed.NewMySQL(t)) },
		"MariaDB":    func(t *testing.T) workload { return withHeldLinks(testbed.NewMariaDB(t)) },
		"Redis":      func(t *testing.T) workload { return withHeldLinks(testbed.NewRedis(t)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			readInEachWay(t, name, start(t))
		})
	}
}

// author makes each write of a journal in a session of its own.
type author struct {
	journal
	// cookies holds each write's session, as text.
	cookies []string
	// pausing is held while no write may be made.
	pausing sync.Mutex
}

func (a *author) write(ctx context.Context, app apptest.App) error {
	a.pausing.Lock()
	defer a.pausing.Unlock()
	session := &fresh.Session{}
	if err := app.Put(fresh.WithSession(ctx, session), int64(len(a.commits)+1)); err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.commits, a.cookies = append(a.commits, time.Now()), append(a.cookies, session.String())
	return nil
}

// way is one way of reading, with what its reads got.
type way struct {
	name string
	apptest.App
	// visit makes one or more reads.
	visit func(*way)
	reads
	broken atomic.Int64
	// excused is true while a read may fail.
	excused *atomic.Bool
}

// get returns false if the read failed.
func (w *way) get(ctx context.Context, j *journal) (value int64, lag time.Duration, ok bool) {
	began, excused := time.Now(), w.excused.Load()
	value, err := w.Get(ctx)
	if err == nil || !excused && !w.excused.Load() {
		w.add(j.lag(value, began), "", err)
	}
	return value, j.lag(value, began), err == nil
}

const bound = 250 * time.Millisecond

func eachWay(ctx context.Context, a *author) []*way {
	return []*way{
		{name: "weights", visit: func(w *way) { w.get(ctx, &a.journal) }},
		{name: "within 250ms", visit: func(w *way) {
			if _, lag, ok := w.get(fresh.Within(ctx, bound), &a.journal); ok && lag > bound {
				w.broken.Add(1)
			}
		}},
		{name: "session", visit: func(w *way) {
			// The user wrote a lognormal time ago, as in the horizon's test, and reads twice.
			known, _ := a.before(time.Now().Add(writeInterval/2 - millis(400*math.Exp(1.5*rand.NormFloat64()))))
			a.mu.Lock()
			session, err := fresh.ParseSession(a.cookies[max(known, 1)-1])
			a.mu.Unlock()
			for range 2 {
				value, _, ok := w.get(fresh.WithSession(ctx, session), &a.journal)
				if err != nil || ok && value < known {
					w.broken.Add(1)
				}
				known = max(known, value)
			}
		}},
	}
}

func readInEachWay(t *testing.T, name string, w workload) {
	apptest.Grant(w.Store)
	testbed.Check(t, w.Put(t.Context(), w.Nodes()[0], 0))
	etcd := testbed.Embedded(t)
	config := daemontest.ConfigFile(t, "defaults: {target: {mean_lag: 50ms}, routing: {}}\nsources: ["+testbed.Source(w.Store, "a", "readers: [app]")+"]")
	daemons := []daemontest.Served{daemontest.Serve(t, "--endpoints", etcd.Address, "--config", config).Active(), daemontest.Serve(t, "--endpoints", etcd.Address, "--config", config)}
	etcd.AwaitReads("a", w.Nodes()[1:]...)
	shard := apptest.Follow(t, "a", daemons[0].URL, daemons[1].URL)
	a, writing := &author{}, apptest.Open(t, w.Kind(), shard)[0]
	testbed.Check(t, a.write(t.Context(), writing))
	var switching atomic.Bool
	testbed.Background(t, func(ctx context.Context) {
		for wait.For(ctx, writeInterval) {
			if err := a.write(ctx, writing); err != nil && !switching.Load() && ctx.Err() == nil {
				t.Error("a write failed: ", err)
			}
		}
	})

	// A switchover waits for the stalls to end, and loses no write.
	quiet := w.disturbUnlessLocked(t, *runFor)
	ways := eachWay(t.Context(), a)
	var stops []func()
	for _, each := range ways {
		each.App, each.excused = apptest.Open(t, w.Kind(), shard)[0], &switching
		for range 2 {
			stops = append(stops, testbed.Background(t, func(ctx context.Context) {
				for wait.For(ctx, millis(18*rand.ExpFloat64())) {
					each.visit(each)
				}
			}))
		}
	}

	time.Sleep(*runFor / 4)
	daemons[0].Stop(syscall.SIGKILL)
	time.Sleep(*runFor / 4)
	w.Halt(w.Nodes()[1])
	time.Sleep(10 * time.Second)
	w.Restart(w.Nodes()[1])
	time.Sleep(*runFor / 4)
	quiet.Lock()
	switching.Store(true)
	a.switchOver(t, w, writing)
	switching.Store(false)
	quiet.Unlock()
	time.Sleep(*runFor / 4)

	// From here on, reads with a bound can only go to the primary.
	shares := map[*way]float64{}
	for _, each := range ways {
		shares[each] = primaryShare(each.Reads())
	}
	daemons[1].Stop(syscall.SIGKILL)
	time.Sleep(10 * time.Second)
	for _, stop := range stops {
		stop()
	}

	var rows [][]string
	for _, each := range ways {
		rows = append(rows, []string{name, each.name, fmt.Sprint(len(each.lags)), fmt.Sprint(each.broken.Load()), fmt.Sprint(each.failed), percent(shares[each]), ms(each.lags.mean())})
		if len(each.lags) < 20_000 || each.broken.Load() > 0 || each.failed > 0 || shares[each] > 0.05 {
			t.Errorf("%s: of 20,000 reads none may break its promise or fail, and at most 5%% may be on the primary: %v\n%v", each.name, each.failure, each.Reads())
		}
	}
	printTable([]string{"store", "way", "reads", "broken", "failed", "on the primary", "mean lag (ms)"}, rows)
}

// switchOver returns once the application has written to the new primary.
func (a *author) switchOver(t *testing.T, w workload, app apptest.App) {
	a.pausing.Lock()
	for _, n := range w.Nodes()[1:] {
		testbed.Until(t, "the replicas have every write", func() bool {
			seen, _ := w.Get(t.Context(), n)
			return seen == int64(len(a.commits))
		})
	}
	w.Promote(w.Nodes()[3])
	a.pausing.Unlock()
	testbed.Eventually(t, func() error { return a.write(t.Context(), app) })
}

func primaryShare(counts []fresh.Count) float64 {
	var onPrimary, all float64
	for _, c := range counts {
		all += float64(c.Reads)
		if c.Primary {
			onPrimary += float64(c.Reads)
		}
	}
	return onPrimary / all
}

func TestNewestIsAsOldAsPredicted(t *testing.T) {
	for _, name := range []string{"postgres", "mysql", "mariadb", "redis"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store := testbed.Stores[name](t)
			for i := range 4 {
				store.AddReplica(jitter(i, 2, 25))
			}
			startApplication(t, store)
			etcd := testbed.Embedded(t)
			d := daemontest.Serve(t, "--endpoints", etcd.Address, "--config",
				daemontest.ConfigFile(t, "stability: {settle: 0s}\ndefaults: {target: {mean_age: 1s}}\nsources: ["+testbed.Source(store, "a", "")+"]"))
			app := apptest.Open(t, store.Kind(), apptest.Follow(t, "a", d.URL))[0]
			time.Sleep(time.Minute)
			var rows [][]string
			for _, size := range []int{2, 3} {
				etcd.Set("shards/a/spec", fmt.Sprintf("bounds: {min_read_size: %d}", size))
				advised := etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return rec.ReadSize == size })
				time.Sleep(time.Second)
				var seen ages
				for ; len(seen) < 2000; time.Sleep(millis(15 * rand.ExpFloat64())) {
					began := time.Since(origin)
					written, err := app.Get(fresh.Newest(t.Context()))
					testbed.Check(t, err)
					seen = append(seen, ((began+time.Since(origin))/2 - time.Duration(written)).Seconds())
				}
				predicted := float64(advised.MeanAge)
				rows = append(rows, []string{name, fmt.Sprint(size), ms(predicted), ms(seen.mean()), miss(seen.mean(), predicted)})
				if math.Abs(seen.mean()/predicted-1) > 0.2 {
					t.Errorf("at a read size of %d, the mean age must be within 20%% of the recommendation's", size)
				}
			}
			printTable([]string{"store", "read size", "predicted (ms)", "seen (ms)", "seen, against that"}, rows)
		})
	}
}
