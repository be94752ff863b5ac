package source

import (
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/freshd/freshd/internal/history"
)

// delivered lists the counters from which an SLO can be built, each with its part of a tally.
var delivered = []struct {
	desc  *prometheus.Desc
	value func(history.Tally) float64
}{
	{perShard("delivered_reads_total", "Reads whose lag is known. Where the servers' counters are too thin, a second counts as one read."), func(t history.Tally) float64 { return t.Reads }},
	{perShard("delivered_stale_reads_total", "Those of them that were beyond the tail target."), func(t history.Tally) float64 { return t.Stale }},
	{perShard("delivered_lag_seconds_total", "The sum of their lags."), func(t history.Tally) float64 { return t.Lag }},
	{perShard("delivered_measured_seconds_total", "Time for which the lag of reads was known."), func(t history.Tally) float64 { return t.Seconds }},
	{perShard("pauses_total", "Pauses of a replica."), func(t history.Tally) float64 { return t.Pauses }},
	{perShard("ejections_total", "Ejections of a server."), func(t history.Tally) float64 { return t.Ejections }},
}

func perShard(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("freshd_shard_"+name, help, []string{"shard"}, nil)
}

// counters sums what this daemon's probes have tallied, for the first so many shards.
type counters struct {
	most   int
	mu     sync.Mutex
	shards map[string]history.Tally
}

func newCounters(registerer prometheus.Registerer, most int) *counters {
	c := &counters{most: most, shards: map[string]history.Tally{}}
	if registerer != nil {
		registerer.MustRegister(c)
	}
	return c
}

// Count adds to a shard's counters.
func (c *counters) Count(shard string, more history.Tally) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if sum, known := c.shards[shard]; known || len(c.shards) < c.most {
		sum.Add(more, 1)
		c.shards[shard] = sum
	}
}

// StopCounting removes a shard's counters.
func (c *counters) StopCounting(shard string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.shards, shard)
}

// Describe implements prometheus.Collector.
func (*counters) Describe(out chan<- *prometheus.Desc) {
	for _, counter := range delivered {
		out <- counter.desc
	}
}

// Collect implements prometheus.Collector.
func (c *counters) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for shard, sum := range c.shards {
		for _, counter := range delivered {
			out <- prometheus.MustNewConstMetric(counter.desc, prometheus.CounterValue, counter.value(sum), shard)
		}
	}
}
