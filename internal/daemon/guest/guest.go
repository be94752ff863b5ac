// Package guest watches over the etcd in which freshd is a guest: whether it can be written, and whether it is filling up.
package guest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

const (
	checkEvery = 2 * time.Second
	retryEvery = 250 * time.Millisecond
	// sizeEvery is the time between two looks at etcd's size.
	sizeEvery = 15 * time.Second
)

// Etcd is what a Watch asks, as a watch.Conn answers it.
type Etcd interface {
	Writable(ctx context.Context) error
	Usage(ctx context.Context, revision int64) (watch.Usage, error)
}

// Watch is safe for concurrent use.
type Watch struct {
	etcd Etcd
	log  *slog.Logger

	mu         sync.Mutex
	unwritable error
	growth     growth
}

// New returns a Watch that knows nothing until it runs.
func New(etcd Etcd, log *slog.Logger, registerer prometheus.Registerer) *Watch {
	w := &Watch{etcd: etcd, log: log, unwritable: errNotTried, growth: newGrowth()}
	if registerer != nil {
		registerer.MustRegister(w)
	}
	return w
}

var errNotTried = errors.New("no write to etcd has been tried yet")

// Writable returns why this daemon cannot write to etcd, or nil.
func (w *Watch) Writable() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.unwritable
}

// Warning says that etcd is not being compacted, or is empty.
func (w *Watch) Warning() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.growth.warning()
}

// Run watches until ctx ends. The embedded etcd compacts itself, and needs no watch on its size.
func (w *Watch) Run(ctx context.Context, watchSize bool) {
	var sized, warned time.Time
	for pause := time.Duration(0); wait.For(ctx, pause); {
		pause = checkEvery
		if w.tryWrite(ctx) != nil {
			pause = retryEvery
		}
		if !watchSize || time.Since(sized) < sizeEvery {
			continue
		}
		sized = time.Now()
		if warning := w.measure(ctx); warning != "" && time.Since(warned) > time.Hour {
			warned = time.Now()
			w.log.Warn(warning)
		}
	}
}

func (w *Watch) tryWrite(ctx context.Context) error {
	err := w.etcd.Writable(ctx)
	if err != nil {
		err = fmt.Errorf("this daemon cannot write to etcd, so the advice stored there may be old: %w", err)
	}
	w.mu.Lock()
	was := w.unwritable
	w.unwritable = err
	w.mu.Unlock()
	switch wasFailing := was != nil && !errors.Is(was, errNotTried); {
	case ctx.Err() != nil:
	case err != nil && !wasFailing:
		w.log.Warn("cannot write to etcd; steering goes on from this daemon's own view", "error", errors.Unwrap(err))
	case err == nil && wasFailing:
		w.log.Info("etcd can be written again")
	}
	return err
}

func (w *Watch) measure(ctx context.Context) (warning string) {
	usage, err := w.etcd.Usage(ctx, w.growth.marked) // only this goroutine changes it
	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil {
		w.growth.add(usage, time.Now())
	}
	return w.growth.warning()
}

var (
	writableDesc  = prometheus.NewDesc("freshd_etcd_writable", "1 while this daemon can write to etcd.", nil, nil)
	compactedDesc = prometheus.NewDesc("freshd_etcd_uncompacted", "1 while etcd is not being compacted.", nil, nil)
	fullInDesc    = prometheus.NewDesc("freshd_etcd_full_in_seconds", "When an etcd that is not being compacted will be full, at its present growth.", nil, nil)
)

// Describe implements prometheus.Collector.
func (*Watch) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{writableDesc, compactedDesc, fullInDesc} {
		out <- d
	}
}

// Collect implements prometheus.Collector.
func (w *Watch) Collect(out chan<- prometheus.Metric) {
	w.mu.Lock()
	defer w.mu.Unlock()
	one := map[bool]float64{true: 1}
	out <- prometheus.MustNewConstMetric(writableDesc, prometheus.GaugeValue, one[w.unwritable == nil])
	out <- prometheus.MustNewConstMetric(compactedDesc, prometheus.GaugeValue, one[w.growth.uncompacted])
	if left, known := w.growth.secondsLeft(); known && w.growth.mayFillUp() {
		out <- prometheus.MustNewConstMetric(fullInDesc, prometheus.GaugeValue, left)
	}
}
