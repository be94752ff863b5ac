package lag

import (
	"math"
	"slices"
	"time"
)

// A rise is a lasting step up in a replica's lags, as when its link slows.
const (
	// fewestAroundRise is how many lags must lie on each side of it.
	fewestAroundRise = 16
	// leastRise is by how much the part of the lags that are high must have grown.
	leastRise = 0.4
	// leastEvidence is a log-likelihood ratio that steady lags reach in fewer than one window in a thousand.
	leastEvidence = 12
)

// afterRise takes lags in the order of time, and returns those since the likeliest rise, or nil if there has been none.
// This is a change-point test on which lags are above the median, so it assumes no distribution.
func afterRise(lags []time.Duration) []time.Duration {
	if len(lags) < 2*fewestAroundRise {
		return nil
	}
	limit := splitInHalf(lags)
	all, before := tally{}, tally{}
	for _, lag := range lags {
		all.add(lag > limit)
	}
	var risen []time.Duration
	best := float64(leastEvidence)
	for i, lag := range lags[:len(lags)-fewestAroundRise] {
		before.add(lag > limit)
		after := tally{all.high - before.high, all.count - before.count}
		if before.count < fewestAroundRise || after.part()-before.part() < leastRise {
			continue
		}
		if evidence := before.logLikelihood() + after.logLikelihood() - all.logLikelihood(); evidence > best {
			best = evidence
			risen = lags[i+1:]
		}
	}
	return risen
}

// splitInHalf returns the median, or just under it if lags that equal it make that the more even split.
func splitInHalf(lags []time.Duration) time.Duration {
	sorted := slices.Sorted(slices.Values(lags))
	median := sorted[len(sorted)/2]
	below, _ := slices.BinarySearch(sorted, median)
	upTo, _ := slices.BinarySearch(sorted, median+1)
	if above := len(sorted) - upTo; below > above {
		return median - 1
	}
	return median
}

// tally counts some lags, and those of them that are high.
type tally struct{ high, count float64 }

func (t *tally) add(high bool) {
	t.count++
	if high {
		t.high++
	}
}

func (t tally) part() float64 { return t.high / t.count }

func (t tally) logLikelihood() float64 {
	if t.high == 0 || t.high == t.count {
		return 0
	}
	return t.high*math.Log(t.part()) + (t.count-t.high)*math.Log(1-t.part())
}

// noLessThan sorts lags, and lifts each to the same quantile of some others. So a few recent lags cannot hide an earlier tail.
func noLessThan(lags, others []time.Duration) []time.Duration {
	if len(others) == 0 {
		return lags
	}
	slices.Sort(lags)
	others = slices.Sorted(slices.Values(others))
	for i := range lags {
		lags[i] = max(lags[i], others[i*len(others)/len(lags)])
	}
	return lags
}
