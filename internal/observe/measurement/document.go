// Package measurement turns what a probe saw over its window into the document that the slow loop goes by.
package measurement

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/policy"
)

// Rounds are thinned evenly to these, which bounds a measurement's size in etcd.
const (
	maxRounds = 1500
	maxLags   = 6000
)

// A server's delays are thinned to between these, so that all have about maxLags.
const (
	fewestDelays = 100
	mostDelays   = 1000
)

func seconds(d time.Duration) float64 {
	return text.Round(text.InSeconds(d.Round(10*time.Microsecond)), 4)
}

// Measurement is what a probe saw over its window.
type Measurement struct {
	lag.Timing
	// WriteInterval is the application's.
	WriteInterval time.Duration
	// Nodes counts the servers that answer reads, the primary among them.
	Nodes    int
	Rounds   lag.Rounds
	Servers  []Server
	Stalls   Stalls
	Observed []inputs.Observation
	// Synchronous is nil unless the spec asks how many replicas a write should wait for.
	Synchronous *inputs.Synchronous
}

// Server is one with the lags that reads meet on it.
type Server struct {
	policy.LiveServer
	Delays []time.Duration
}

// Thin leaves so many rounds as can be stored.
func (m *Measurement) Thin() {
	r, count := &m.Rounds, len(m.Rounds.Lags)
	kept := min(count, maxRounds, maxLags/max(1, m.Nodes-1))
	for i := range kept {
		r.Lags[i], r.At[i] = r.Lags[i*count/kept], r.At[i*count/kept]
	}
	r.Lags, r.At = r.Lags[:kept], r.At[:kept]
}

// Described returns the servers that it has delays for.
func (m Measurement) Described() (names []string) {
	for _, s := range m.Servers {
		if len(s.Delays) > 0 {
			names = append(names, s.Name)
		}
	}
	return names
}

// Document returns the measurement as it is stored.
func (m Measurement) Document(wall clock.Wall) inputs.Measured {
	out := inputs.Measured{
		Commit: inputs.FixedCommit{Fixed: text.Seconds(seconds(m.Rounds.Commit))}, Followers: "stream",
		WriteInterval: text.SecondsTo(m.WriteInterval.Seconds(), 9), Resolution: text.Seconds(m.Resolution.Seconds()),
		Delay: inputs.Delay{Kind: "rounds"}, Stalls: m.Stalls.entries(m.Rounds.At, m.Timing, wall), Synchronous: m.Synchronous,
	}
	for _, round := range m.Rounds.Lags {
		lags := make([]float64, len(round))
		for i, lag := range round {
			lags[i] = seconds(lag)
		}
		out.Delay.Seconds = append(out.Delay.Seconds, lags)
	}
	if m.Nodes == 1 {
		out.Delay.Seconds = [][]float64{{0}}
	}
	for _, s := range m.Servers {
		out.Servers = append(out.Servers, s.entry(min(max(maxLags/len(m.Servers), fewestDelays), mostDelays)))
	}
	for _, o := range m.Observed {
		o.Replicas = m.Nodes
		out.Observed = append(out.Observed, o)
	}
	return out
}

func (s Server) entry(mostLags int) inputs.Server {
	entry := inputs.Server{Name: s.Name, Primary: s.Primary, State: s.State, Reason: s.Reason}
	if s.State == policy.Behind {
		entry.Lag = text.Seconds(text.Round(float64(s.Lag), 4))
	}
	if len(s.Delays) > 0 {
		entry.Delay = inputs.Samples{Kind: "samples", Seconds: condense(s.Delays, mostLags)}
	} else if s.State == policy.Serving && !s.Primary {
		entry.State = policy.Warming
	}
	return entry
}

// condense returns at most so many lags, sorted. Each is the mean of an equal slice of them, so mean and tail both keep.
func condense(lags []time.Duration, most int) []float64 {
	slices.Sort(lags)
	n := len(lags)
	out := make([]float64, min(n, most))
	for i := range out {
		// In these units a lag is len(out) wide, and a slice n.
		from, to, sum := i*n, (i+1)*n, 0.0
		for j := from / len(out); j*len(out) < to; j++ {
			sum += float64(lags[j]) * float64(min(to, (j+1)*len(out))-max(from, j*len(out)))
		}
		out[i] = seconds(time.Duration(sum / float64(n)))
	}
	return out
}

// Figures gives the figures whose movement would move the advice. Its length
// changes with the servers and with the read sizes observed.
func (m Measurement) Figures() []float64 {
	// A floor keeps jitter of microseconds from counting as change.
	age := func(lag time.Duration) float64 { return (m.Rounds.Commit + lag + 2*time.Millisecond).Seconds() }
	figures := make([]float64, m.Nodes+len(m.Observed))
	var all []time.Duration
	for _, round := range m.Rounds.Lags {
		all = append(all, round...)
		for rank, lag := range round {
			figures[rank] += age(lag) / float64(len(m.Rounds.Lags))
		}
	}
	if slices.Sort(all); len(all) > 0 {
		figures[m.Nodes-1] = age(all[len(all)*99/100]) + 0.02 // a tail of a few milliseconds is the host's own noise
	}
	for _, s := range m.Servers {
		mean := 0.0
		for _, lag := range s.Delays {
			mean += age(lag) / float64(len(s.Delays))
		}
		figures = append(figures, mean)
	}
	if m.Synchronous != nil {
		for _, back := range m.Synchronous.Back {
			figures = append(figures, back+0.01)
		}
		for _, s := range m.Servers {
			old := slices.DeleteFunc(slices.Clone(s.Delays), func(lag time.Duration) bool { return lag == 0 })
			figures = append(figures, 0.5+float64(len(old))/float64(max(1, len(s.Delays))))
		}
	}
	// A stall that has ended must not go on being named as one that lasts.
	figures = append(figures, m.Stalls.lasting())
	// A measurement of twice as many heartbeats is worth having, even if it agrees.
	return append(figures, math.Exp2(float64(bits.Len(uint(len(m.Rounds.Lags))))))
}
