package policy

import (
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/document"
)

// Measured is what a probe found: part of a spec, and the ages of real reads.
type Measured struct {
	At       time.Time
	spec     Spec
	observed []observation
	stalls   []stall
	// resolution is the step in which lags were timed, in seconds, or 0.
	resolution float64
	timed      *timedForWaiting
}

type observation struct {
	replicas, readSize, reads  int
	meanAge, p99Age, meanError float64
}

// ParseMeasured reads a probe's document.
func ParseMeasured(body string) (Measured, error) {
	root := document.Parse(body)
	f := root.Fields("at", "commit", "delay", "followers", "write_interval", "servers", "observed", "stalls", "resolution", "synchronous")
	m := Measured{At: f.Get("at").Time(), spec: readStore(f)}
	if f.Has("resolution") {
		m.resolution = f.Get("resolution").Duration().Seconds()
	}
	if field := f.Get("synchronous"); field.Present() {
		m.timed = readTimedForWaiting(field)
		rounds := m.spec.delay.value.rounds
		if len(rounds) == 0 || slices.ContainsFunc(rounds, func(round []float64) bool { return len(round) != max(1, len(m.timed.servers)) }) {
			field.Fail("needs rounds that each have one lag for each of its servers")
		}
	}
	if stalls := f.Get("stalls"); stalls.Present() {
		stalls.Each(func(item *document.Node) { m.stalls = append(m.stalls, readStall(item)) })
	}
	if observed := f.Get("observed"); observed.Present() {
		observed.Each(func(item *document.Node) {
			f := item.Fields("replicas", "read_size", "reads", "mean_age_seconds", "p99_age_seconds", "mean_error_seconds")
			var meanError float64
			if f.Has("mean_error_seconds") {
				meanError = f.Get("mean_error_seconds").Number()
			}
			m.observed = append(m.observed, observation{
				f.Get("replicas").Count(1, MaxReplicas), f.Get("read_size").Count(1, MaxReplicas), f.Get("reads").Count(1, math.MaxInt32),
				f.Get("mean_age_seconds").Number(), f.Get("p99_age_seconds").Number(), meanError,
			})
		})
	}
	return m, root.Err()
}

// usedUnder reports whether any measured field that the pair depends on is left in force by the operator's spec.
func (m *Measured) usedUnder(s Spec) bool {
	return m != nil && (m.spec.commit.set && !s.commit.set || m.spec.delay.set && !s.delay.set ||
		m.spec.followers.set && !s.followers.set || m.spec.writeInterval.set && !s.writeInterval.set)
}
