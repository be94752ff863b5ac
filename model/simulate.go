package model

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Confidence is the level of a simulation's intervals.
const Confidence = 0.99

const (
	confidenceScore = 2.5758293035489 // standard errors that cover Confidence

	firstBatch = 20_000
	// MaxReads bounds a simulation's memory: it keeps every age.
	MaxReads = 20_000_000
	// maxDraws bounds the time of a run that aims at a precision.
	maxDraws = 1_000_000_000
	// patience is how many dropped writes one read looks through before it
	// concludes that its followers apply none.
	patience = 50_000_000
)

// SimulateOptions configures Simulate.
type SimulateOptions struct {
	Seed uint64
	// TailQuantile is the quantile to estimate, in (0, 1).
	TailQuantile float64
	// Reads, if positive, is how many reads to play, from 2 to MaxReads.
	Reads int
	// Precision otherwise ends the run once the mean and the tail are each known
	// to within this fraction, or the run's budget is used.
	Precision float64
	// Progress, if set, is told from time to time how much is done, from 0 to 1.
	Progress func(done float64)
}

// Estimate is a simulated figure with its confidence interval.
type Estimate struct{ Value, Low, High float64 }

// spread is the interval's half-width as a fraction of the value.
func (e Estimate) spread() float64 { return (e.High - e.Low) / 2 / e.Value }

// Simulation is what Simulate saw.
type Simulation struct {
	Reads                        int
	MeanAge, TailAge, Consistent Estimate
	// Precise is false when the run ended before it reached the precision asked.
	Precise bool
}

// Simulate plays out reads, and the writes and follower applies that lead to
// each. It shares no formula with Model. Every read gets a history of its own,
// played from the newest write back to the one that it returns, so the ages are
// independent and there is no warm-up to discard.
func Simulate(ctx context.Context, system System, at Layout, opts SimulateOptions) (Simulation, error) {
	w := newWorld(ctx, system, at, opts.Seed)
	var ages []float64
	newest, reportAt := 0, 0
	goal := firstBatch
	if opts.Reads > 0 {
		goal = opts.Reads
	}
	for {
		ages = slices.Grow(ages, goal-len(ages))
		spent := false
		for len(ages) < goal && !spent {
			age, missed := w.read()
			ages = append(ages, age)
			if missed == 0 {
				newest++
			}
			spent = len(ages) > 1 && (w.starved || opts.Reads == 0 && w.draws > maxDraws)
			if w.draws >= reportAt {
				reportAt = w.draws + 1<<18
				if err := ctx.Err(); err != nil {
					return Simulation{}, err
				}
				if opts.Progress != nil {
					share := float64(len(ages)) / float64(goal)
					if opts.Reads == 0 {
						share = max(share, float64(w.draws)/maxDraws)
					}
					opts.Progress(min(1, share))
				}
			}
		}
		sim := summarise(ages, newest, opts.TailQuantile)
		// Intervals shrink as the square root of the number of reads.
		short := max(sim.MeanAge.spread(), sim.TailAge.spread()) / opts.Precision
		sim.Precise = !w.starved && (opts.Reads > 0 || short <= 1)
		if sim.Precise || spent || len(ages) >= MaxReads {
			return sim, ctx.Err()
		}
		if math.IsInf(short, 0) || math.IsNaN(short) {
			short = 3 // too few reads yet to bound the quantile
		}
		goal = int(min(MaxReads, float64(len(ages))*max(1.2, 1.1*short*short)))
	}
}

// SimulateLag plays out so many reads of Stream followers, and estimates their mean lag and its quantile.
func SimulateLag(ctx context.Context, system System, at Layout, seed uint64, reads int, quantile float64) (mean, tail Estimate) {
	w, lags := newWorld(ctx, system, at, seed), make([]float64, reads)
	for i := 0; i < reads && ctx.Err() == nil; i++ {
		if system.Synchronous != nil {
			_, lags[i] = w.write()
		} else if !w.asksALeader() {
			lags[i] = w.leastLag()
		}
	}
	sim := summarise(lags, 0, quantile)
	return sim.MeanAge, sim.TailAge
}

// SimulateWaits plays out so many Synchronous writes, each with one read straight after it.
// It estimates the mean commit, that at CommitQuantile, and the share of those reads that are old.
func SimulateWaits(ctx context.Context, system System, at Layout, seed uint64, writes int) (commit, tailCommit, oldReads Estimate) {
	w, commits, old := newWorld(ctx, system, at, seed), make([]float64, writes), 0
	for i := 0; i < writes && ctx.Err() == nil; i++ {
		waited, lag := w.write()
		commits[i] = system.CommitBase + waited
		if lag > 0 {
			old++
		}
	}
	sim := summarise(commits, old, CommitQuantile)
	return sim.MeanAge, sim.TailAge, sim.Consistent
}

func summarise(ages []float64, newest int, quantile float64) Simulation {
	n, inf := float64(len(ages)), math.Inf(1)
	slices.Sort(ages)
	sim := Simulation{Reads: len(ages), MeanAge: Estimate{inf, inf, inf}}
	if ages[len(ages)-1] < inf {
		mean, deviation := stat.MeanStdDev(ages, nil)
		if math.IsNaN(deviation) {
			deviation = inf // the squares overflowed
		}
		margin := confidenceScore * deviation / math.Sqrt(n)
		sim.MeanAge = Estimate{mean, max(0, mean-margin), mean + margin}
	}

	// The rank of a quantile is binomial, whatever the distribution.
	ranked := func(rank float64) float64 {
		rank = math.Ceil(rank)
		if rank > n {
			return inf
		}
		return ages[max(0, int(rank)-1)]
	}
	rank, margin := quantile*n, confidenceScore*math.Sqrt(n*quantile*(1-quantile))
	sim.TailAge = Estimate{ranked(rank), ranked(rank - margin), ranked(rank + margin + 1)}

	// Wilson's interval stays honest at shares near 0 and 1.
	share, pull := float64(newest)/n, confidenceScore*confidenceScore/n
	centre := (share + pull/2) / (1 + pull)
	margin = math.Sqrt(pull*share*(1-share)+pull*pull/4) / (1 + pull)
	sim.Consistent = Estimate{share, max(0, min(share, centre-margin)), min(1, max(share, centre+margin))}
	return sim
}
