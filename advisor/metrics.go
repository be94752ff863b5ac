package advisor

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	decisions, writes, writeErrors, resyncs, panics prometheus.Counter
	reaction                                        prometheus.Histogram
}

func newMetrics(a *Advisor) *metrics {
	with := promauto.With(a.opts.Registerer)
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	flag := func(name, help string, value func() bool) {
		with.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			if value() {
				return 1
			}
			return 0
		})
	}
	flag("freshd_active", "1 on the daemon that writes recommendations, 0 on a standby.", a.Active)
	flag("freshd_ready", "1 while the view of etcd is current and the loop is running.", func() bool { return a.Ready() == nil })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "freshd_pending_shards", Help: "Shards waiting to be decided or written."}, func() float64 {
		if s := a.session.Load(); s != nil {
			return float64(s.busy.Load())
		}
		return 0
	})
	return &metrics{
		decisions:   counter("freshd_decisions_total", "Times that a shard was decided."),
		writes:      counter("freshd_writes_total", "Recommendations written or deleted."),
		writeErrors: counter("freshd_write_errors_total", "Batches of recommendations that could not be written."),
		resyncs:     counter("freshd_resyncs_total", "Full reads of the prefix, the first included."),
		panics:      counter("freshd_decision_panics_total", "Decisions that ended in an internal error."),
		reaction: with.NewHistogram(prometheus.HistogramOpts{
			Name: "freshd_reaction_seconds", Help: "Time from seeing an input change to having written its recommendation.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 2, 15),
		}),
	}
}
