//go:build validate

package validation

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"net/http"
	"os/exec"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/internal/publish"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

var runFor = flag.Duration("run-for", 10*time.Minute, "how long each run on real lag lasts")

const tailLimit = 250 * time.Millisecond

type publication struct {
	at  time.Duration
	rec policy.Recommendation
}

// follow gathers the advice as it is published, until the function returned is called.
func (r rig) follow(began time.Time) func() []publication {
	var all []publication
	conn := testbed.Connect(r.t, r.etcd.Address)
	stop := testbed.Background(r.t, func(ctx context.Context) {
		conn.Subscribe(ctx, watch.Subscription{Shard: "a", Current: func(error) {}, Changed: func(_, document string) {
			rec, _ := policy.ParseRecommendation(document)
			all = append(all, publication{time.Since(began), rec})
		}})
	})
	return func() []publication {
		stop()
		return all
	}
}

// delivered returns freshd's own account of a run that has just ended.
func (r rig) delivered(length time.Duration) history.Figures {
	time.Sleep(3 * time.Second)
	// An event has the history written at once.
	r.etcd.Set("shards/a/drained/"+r.store.Nodes()[0].Address, "")
	time.Sleep(4 * time.Second)
	var report history.Report
	testbed.Check(r.t, json.Unmarshal([]byte(r.daemon.Await("/api/v1/shards/a/report?since="+(length+10*time.Second).String(), http.StatusOK)), &report))
	return report.Delivered
}

func TestTheTargetHoldsOnRealLag(t *testing.T) {
	for store, start := range map[string]func(*testing.T) workload{"PostgreSQL": postgresWorkload, "MariaDB": mariaDBWorkload} {
		for name, target := range map[string]string{"mean": "{mean_lag: 20ms}", "tail": "{tail: {quantile: 0.99, lag: 250ms}}"} {
			t.Run(store+"/"+name, func(t *testing.T) {
				t.Parallel()
				holdTarget(t, store+", "+name, start(t), target)
			})
		}
	}
}

func holdTarget(t *testing.T, name string, w workload, target string) {
	j := keepJournal(t, w)
	r := unadvised(t, w).advise("target: " + target)
	balancer := r.balancer(r.agent)
	time.Sleep(15 * time.Second)
	began := time.Now()
	advice, recorded := r.follow(began), w.record(t, j, began)
	w.disturb(t, *runFor)
	running, stop := context.WithTimeout(t.Context(), *runFor)
	defer stop()
	seen := readAtRandom(running, w, j, balancer, 4, steady(15), false)

	timeline := replay.NewTimeline(recorded())
	for _, p := range advice() {
		timeline.Add(p.at, p.rec, publish.Table(p.rec.Routing, nil))
	}
	// The best threshold is the one that meets the target with the most even spread.
	report := timeline.Report(10 * time.Millisecond)
	for _, limit := range []float64{25, 50, 100, 150, 200, 300, 500, 750, 1000} {
		if other := timeline.Report(millis(limit)); other.Threshold.Status == policy.Met && other.Threshold.Busiest < report.Threshold.Busiest {
			report = other
		}
	}
	own, delivered, primary := seen.lags.mean(), r.delivered(*runFor), seen.shareOf(w.Nodes()[0])
	printTable([]string{"run", "mean (ms)", "over 250 ms", "predicted (ms)", "delivered (ms)", "basis", "busiest", "primary", "round robin (ms)", "best rival", "its mean (ms)", "its busiest", "failed"}, [][]string{{
		name, ms(own), percent(seen.beyond(tailLimit)), ms(float64(report.Predicted.Seconds)), ms(float64(delivered.MeanLag.Seconds)), delivered.Basis,
		fmt.Sprint(report.Freshd.Busiest), percent(primary), ms(float64(report.RoundRobin.MeanLag.Seconds)),
		report.Threshold.Name, ms(float64(report.Threshold.MeanLag.Seconds)), fmt.Sprint(report.Threshold.Busiest), fmt.Sprint(seen.failed),
	}})
	near := func(figure policy.OptionalSeconds) bool {
		return math.Abs(float64(figure.Seconds)-own) <= max(0.3*own, 0.002)
	}
	for what, holds := range map[string]bool{
		"the target is met":                    report.Limits.Tail == 0 && own <= 0.02 || report.Limits.Tail > 0 && seen.beyond(tailLimit) <= 0.01,
		"the spread is near the threshold's":   report.Freshd.Busiest <= report.Threshold.Busiest+0.05,
		"the primary takes at most 2%":         primary <= 0.02,
		"the prediction is near the truth":     near(report.Predicted),
		"the delivered mean is near the truth": near(delivered.MeanLag),
	} {
		if !holds {
			t.Error("it is not so that " + what)
		}
	}
}

func TestLongLivedClientsFollowThroughPgBouncer(t *testing.T) {
	t.Parallel()
	w, pool := postgresWorkload(t), testbed.Address(t)
	w.Store.(*testbed.Postgres).Exec(w.Nodes()[0], "GRANT pg_monitor TO freshd")
	j := keepJournal(t, w)
	r := unadvised(t, w).advise("target: {mean_lag: 50ms}")
	balancer := r.balancer(r.agent)
	testbed.StartPgBouncer(t, pool, func(users string) string {
		return testbed.Run(t, exec.Command(daemontest.Program(t), "pgbouncer", "--listen", pool, "--haproxy", balancer, "--auth-file", users))
	})
	sessions := func() (all int) {
		for _, n := range w.Nodes() {
			var count int
			testbed.Check(t, w.Store.(*testbed.Postgres).Pool(n).QueryRow(t.Context(), "SELECT sum(sessions) FROM pg_stat_database").Scan(&count))
			all += count
		}
		return all
	}
	time.Sleep(15 * time.Second)
	before := sessions()
	w.disturb(t, *runFor)
	running, stop := context.WithTimeout(t.Context(), *runFor)
	defer stop()
	seen := readAtRandom(running, w, j, pool, 16, steady(100), true)
	connections := float64(sessions()-before) / runFor.Seconds()
	delivered := float64(r.delivered(*runFor).MeanLag.Seconds)
	if delivered < 0.7*seen.lags.mean() {
		t.Error("the delivered lag must be no more than 30% below the application's own")
	}
	printTable([]string{"run", "mean (ms)", "p99 (ms)", "delivered (ms)", "new connections a second", "failed"}, [][]string{{
		"pool", ms(seen.lags.mean()), ms(seen.lags.p99()), ms(delivered), fmt.Sprintf("%.1f", connections), fmt.Sprint(seen.failed),
	}})
	if seen.lags.mean() > 0.05 || seen.failed > 0 {
		t.Errorf("the mean must be within 50ms, and no query may fail: %v", seen.failure)
	}
}

// bulkRun is what a bulk update cost.
type bulkRun struct {
	took, caughtUp time.Duration
	meanLag        float64
	onPrimary      int
}

func TestABulkUpdateThatObeysCheckSparesThePrimary(t *testing.T) {
	// The manual advises a second. The shorter wait shows why.
	const neverAsks, hasty, advised = time.Duration(0), 100 * time.Millisecond, time.Second
	var table [][]string
	runs := map[time.Duration]bulkRun{}
	for _, backOff := range []time.Duration{neverAsks, hasty, advised} {
		t.Run(backOff.String(), func(t *testing.T) {
			run := updateInBulk(t, backOff)
			runs[backOff] = run
			table = append(table, []string{backOff.String(), run.took.String(), run.caughtUp.String(), ms(run.meanLag), fmt.Sprint(run.onPrimary)})
		})
	}
	printTable([]string{"wait after a 429", "the update took", "caught up after", "mean lag (ms)", "reads on the primary"}, table)
	if runs[advised].meanLag > 0.05 || runs[advised].onPrimary >= runs[neverAsks].onPrimary {
		t.Error("obeying must keep the target, with fewer reads on the primary")
	}
}

// updateInBulk waits for backOff whenever /check refuses. With no backOff it does not ask.
func updateInBulk(t *testing.T, backOff time.Duration) (run bulkRun) {
	const writers, chunks, rows = 6, 3000, 1000
	w := mariaDBWorkload(t)
	j, primary := keepJournal(t, w), w.Nodes()[0]
	db := w.Store.(*testbed.MariaDB).DB(primary)
	r := unadvised(t, w).advise("target: {mean_lag: 50ms}")
	balancer := r.balancer(r.agent)
	time.Sleep(10 * time.Second)

	running, stop := context.WithCancel(t.Context())
	began := time.Now()
	var next atomic.Int64
	var writing sync.WaitGroup
	for range writers {
		writing.Go(func() {
			for chunk := next.Add(1); chunk <= chunks; chunk = next.Add(1) {
				for backOff > 0 && !r.mayWrite() {
					time.Sleep(backOff)
				}
				first := chunk * rows % 150_000
				if _, err := db.ExecContext(running, "UPDATE app.bulk SET value = value + 1 WHERE id > ? AND id <= ?", first, first+rows); err != nil {
					t.Error(err)
				}
			}
		})
	}
	go func() {
		defer stop()
		writing.Wait()
		run.took = time.Since(began).Round(time.Second)
		// The reads go on until the replicas have caught up.
		for !r.mayWrite() {
			time.Sleep(100 * time.Millisecond)
		}
	}()
	seen := readAtRandom(running, w, j, balancer, 4, steady(50), false)
	run.caughtUp = time.Since(began).Round(time.Second)
	run.meanLag, run.onPrimary = seen.lags.mean(), seen.byPort[testbed.Port(primary.Address)]
	return run
}

func (r rig) mayWrite() bool {
	status, _ := testbed.Fetch(r.t.Context(), r.daemon.URL+"/check/bulk/mysql/a")
	return status == http.StatusOK
}
