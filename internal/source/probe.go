package source

import (
	"context"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"time"

	"github.com/freshd/freshd/internal/probe"
	"github.com/freshd/freshd/internal/text"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

func (p *publisher) runProbe(ctx context.Context) {
	var members func(context.Context) ([]string, error)
	if p.patroni != "" {
		members = p.patroniAddresses
	}
	store, err := p.store(members)
	for ; err != nil; store, err = p.store(members) { // a file that the URL names has gone
		if p.publish(ctx, err, report{shard: p.shard, failure: err}); !wait.For(ctx, time.Second) {
			return
		}
	}
	stored, _ := p.Mirror.Shard(p.shard)
	survey := min(time.Second, p.window/10)
	prober := probe.New(store, probe.Options{
		Interval: p.interval, Resolution: p.resolution, Window: p.window, Survey: survey, Remembered: p.storedState(stored).Nodes,
		ReadSizes: func() (int, int) {
			inUse, advice := p.readSizes()
			return inUse, advice.ReadSize
		},
	})

	var steady steadyMeasurement
	var looked time.Time
	var nodes []string // as they were when last looked at
	prober.Run(ctx, func(status probe.Status) {
		r := report{shard: p.shard, failure: status.Err, warnings: status.Warnings, nodes: status.Nodes, values: map[string]string{}}
		defer func() { p.publish(ctx, status.Err, r) }()
		if status.Err != nil {
			return
		}
		r.values[watch.Replicas] = strconv.Itoa(len(status.Nodes))
		if len(status.Nodes) == 1 {
			r.warnings = append(r.warnings, "The primary has no replica to measure, so figures for a larger shard assume no lag.")
		}
		if p.demand && status.Uncounted {
			r.absent = []string{watch.Demand}
			r.warnings = append(r.warnings, "Demand cannot be measured: a server refuses COMMAND. Grant +command, or set demand: false.")
		} else if status.Demand != nil {
			r.values[watch.Demand] = formatDemand(math.Round(*status.Demand))
			if inUse, advice := p.readSizes(); inUse == 0 && advice.ReadSize > 1 && advice.MaxDemand > 0 {
				r.warnings = append(r.warnings, "Demand is counted as if each read asked one replica. If clients fan out, write the applied key or set clients_follow_advice.")
			}
		}

		every := min(10*time.Second, p.window/4)
		if age := p.MaxInputAge(); age > 0 {
			every = min(every, age/4)
		}
		if time.Since(looked) >= every || !slices.Equal(status.Nodes, nodes) {
			if m, ok := prober.Measure(); ok {
				looked, nodes = time.Now(), status.Nodes
				steady.offer(p.document(m), sumUp(m), p.MaxInputAge())
			}
		}
		if steady.document != "" {
			r.values[watch.Measured] = steady.document
		}
	})
}

// readSizes returns the read size that clients use, or 0 if that is not known, and the advice.
func (p *publisher) readSizes() (inUse int, advice policy.Recommendation) {
	stored, _ := p.Mirror.Shard(p.shard)
	advice, _ = policy.ParseRecommendation(stored.Recommendation) // none yet is no advice
	document, _ := stored.Input(watch.Applied)
	if applied, err := policy.ParsePair(document); err == nil {
		return applied.ReadSize, advice
	}
	if p.followsAdvice {
		return advice.ReadSize, advice
	}
	return 0, advice
}

func (p *publisher) document(m probe.Measurement) measured {
	seconds := func(d time.Duration) float64 { return text.Round(text.InSeconds(d.Round(10*time.Microsecond)), 4) }
	out := measured{
		Commit: fixedCommit{text.Seconds(seconds(m.Commit))}, Followers: "stream",
		WriteInterval: text.SecondsTo(p.interval.Seconds(), 9), Delay: delay{Kind: "rounds"},
	}
	for _, round := range m.Rounds {
		lags := make([]float64, len(round))
		for i, lag := range round {
			lags[i] = seconds(lag)
		}
		out.Delay.Seconds = append(out.Delay.Seconds, lags)
	}
	if len(m.Rounds) == 0 {
		out.Delay.Seconds = [][]float64{{0}}
	}
	for _, o := range m.Observed {
		out.Observed = append(out.Observed, observation{m.Nodes, o.ReadSize, o.Reads, seconds(o.MeanAge), seconds(o.P99Age)})
	}
	return out
}

// sumUp gives the figures whose movement would move the advice. Its length
// changes with the nodes and with the read sizes observed.
func sumUp(m probe.Measurement) []float64 {
	// A floor keeps jitter of microseconds from counting as change.
	age := func(lag time.Duration) float64 { return (m.Commit + lag + 2*time.Millisecond).Seconds() }
	figures := make([]float64, m.Nodes+len(m.Observed))
	var all []time.Duration
	for _, round := range m.Rounds {
		all = append(all, round...)
		for rank, lag := range round {
			figures[rank] += age(lag) / float64(len(m.Rounds))
		}
	}
	if slices.Sort(all); len(all) > 0 {
		figures[m.Nodes-1] = age(all[len(all)*99/100])
	}
	// A measurement of twice as many heartbeats is worth having, even if it agrees.
	return append(figures, math.Exp2(float64(bits.Len(uint(len(m.Rounds))))))
}
