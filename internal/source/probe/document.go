package probe

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/policy"
)

// A server's delays are thinned to between these, so that all have about maxLags.
const (
	fewestDelays = 100
	mostDelays   = 1000
)

func seconds(d time.Duration) float64 {
	return text.Round(text.InSeconds(d.Round(10*time.Microsecond)), 4)
}

func (m *machine) document(from measurement) source.Measured {
	out := source.Measured{
		Commit: source.FixedCommit{Fixed: text.Seconds(seconds(from.commit))}, Followers: "stream",
		WriteInterval: text.SecondsTo(m.writeInterval.Seconds(), 9), Resolution: text.Seconds(m.resolution.Seconds()), Delay: source.Delay{Kind: "rounds"},
	}
	for _, round := range from.rounds {
		lags := make([]float64, len(round))
		for i, lag := range round {
			lags[i] = seconds(lag)
		}
		out.Delay.Seconds = append(out.Delay.Seconds, lags)
	}
	if from.nodes == 1 || m.withoutRounds {
		out.Delay.Seconds = [][]float64{{0}}
	}
	for _, s := range from.servers {
		out.Servers = append(out.Servers, s.entry(min(max(maxLags/len(from.servers), fewestDelays), mostDelays)))
	}
	for _, s := range from.stalls {
		entry := source.Stall{Server: s.address, From: m.wall(s.from)}
		first, _ := slices.BinarySearch(from.at, s.from.Add(-m.interval/2))
		end := len(from.at)
		if s.over {
			entry.To, entry.CountsUntil = m.wall(s.to), m.wall(s.to.Add(m.window))
			end, _ = slices.BinarySearch(from.at, s.to)
		}
		entry.FirstRound, entry.Rounds = first, max(0, end-first)
		out.Stalls = append(out.Stalls, entry)
	}
	for _, o := range from.observed {
		out.Observed = append(out.Observed, source.Observation{
			Replicas: from.nodes, ReadSize: o.readSize, Reads: o.reads, MeanAge: text.Round(o.meanAge, 4), P99Age: text.Round(o.p99Age, 4), MeanError: text.Round(o.meanError, 2),
		})
	}
	return out
}

func (s measuredServer) entry(mostLags int) source.Server {
	entry := source.Server{Name: s.Name, Primary: s.Primary, State: s.State, Reason: s.Reason}
	if s.State == policy.Behind {
		entry.Lag = text.Seconds(seconds(duration(s.Lag)))
	}
	if len(s.delays) > 0 {
		entry.Delay = source.Samples{Kind: "samples", Seconds: condense(s.delays, mostLags)}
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

// sumUp gives the figures whose movement would move the advice. Its length
// changes with the servers and with the read sizes observed.
func sumUp(m measurement) []float64 {
	// A floor keeps jitter of microseconds from counting as change.
	age := func(lag time.Duration) float64 { return (m.commit + lag + 2*time.Millisecond).Seconds() }
	figures := make([]float64, m.nodes+len(m.observed))
	var all []time.Duration
	for _, round := range m.rounds {
		all = append(all, round...)
		for rank, lag := range round {
			figures[rank] += age(lag) / float64(len(m.rounds))
		}
	}
	if slices.Sort(all); len(all) > 0 {
		figures[m.nodes-1] = age(all[len(all)*99/100]) + 0.02 // a tail of a few milliseconds is the host's own noise
	}
	for _, s := range m.servers {
		mean := 0.0
		for _, lag := range s.delays {
			mean += age(lag) / float64(len(s.delays))
		}
		figures = append(figures, mean)
	}
	// A measurement of twice as many heartbeats is worth having, even if it agrees.
	return append(figures, math.Exp2(float64(bits.Len(uint(len(m.rounds))))))
}
