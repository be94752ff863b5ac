package web

import (
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/freshd/freshd/internal/duty"
	"github.com/freshd/freshd/internal/view/wording"
)

func (s *server) roll() duty.Roll {
	if s.Roll == nil {
		return nil
	}
	return s.Roll()
}

type daemonList struct {
	Daemons []duty.Summary `json:"daemons"`
}

func (s *server) listDaemons(*http.Request) (daemonList, error) {
	return daemonList{s.roll().Summaries()}, s.readable()
}

// askElsewhere names the daemons that probe a shard, if this one does not.
func (s *server) askElsewhere(name string) string {
	roll := s.roll()
	probers := roll.Of(roll.SourceOf(name))
	if len(probers) == 0 || slices.Contains(s.Board.Probed(), name) {
		return ""
	}
	return "This daemon does not probe the shard, so the page shows what is stored. For the present, ask " + wording.Probers(probers) + "."
}

var (
	daemonsDesc = prometheus.NewDesc("freshd_daemons", "Daemons on this prefix, and peers that are down, by health.", []string{"health"}, nil)
	probedDesc  = prometheus.NewDesc("freshd_probed_shards", "Shards that this daemon probes.", nil, nil)
	restingDesc = prometheus.NewDesc("freshd_resting_shards", "Those of them that have so few writes that it makes few heartbeats.", nil, nil)
)

type daemonCollector struct{ *server }

func (daemonCollector) Describe(out chan<- *prometheus.Desc) {
	out <- daemonsDesc
	out <- probedDesc
	out <- restingDesc
}

func (c daemonCollector) Collect(out chan<- prometheus.Metric) {
	out <- prometheus.MustNewConstMetric(probedDesc, prometheus.GaugeValue, float64(len(c.Board.Probed())))
	out <- prometheus.MustNewConstMetric(restingDesc, prometheus.GaugeValue, float64(c.Board.Resting()))
	if c.readable() != nil {
		return
	}
	counts := map[duty.Health]float64{duty.Up: 0, duty.Impaired: 0, duty.Leaving: 0, duty.Down: 0, duty.Unknown: 0}
	for _, d := range c.roll().Summaries() {
		counts[d.Health]++
	}
	for health, count := range counts {
		out <- prometheus.MustNewConstMetric(daemonsDesc, prometheus.GaugeValue, count, string(health))
	}
}
