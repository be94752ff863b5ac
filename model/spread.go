package model

import (
	"math"
	"math/rand/v2"
	"slices"
)

const (
	maxBlocks, minBlocks = 20, 4
	leastInBlock         = 5
	resamples            = 400
)

// Spread returns the range in which another measurement of the same length
// would put a layout's figures, with the given confidence. It needs Rounds in
// the order of time, and is false if there are too few.
//
// Neighbouring rounds are alike, so whole blocks of them are resampled. The
// chance of passing a tail is a mean over blocks too: its range is found first,
// and then turned into times.
func (m *Model) Spread(at Layout, quantile, confidence float64) (low, high Freshness, ok bool) {
	rs := m.system.Delay.rounds
	if rs == nil || len(rs.lags) < minBlocks*leastInBlock {
		return low, high, false
	}
	whole := m.point(at)
	age, lag := whole.quantile(quantile), m.LagQuantile(at, quantile)
	count := min(maxBlocks, len(rs.lags)/leastInBlock)
	var means, lateAges, lateLags []float64
	for i := range count {
		block, part := whole, m.system
		part.Delay = Rounds(rs.lags[i*len(rs.lags)/count : (i+1)*len(rs.lags)/count])
		block.least = New(m.ctx, part).lagPoint(at).least
		means, lateAges, lateLags = append(means, block.age().Follower), append(lateAges, block.exceeds(age)), append(lateLags, block.lagExceeds(lag))
	}
	mean, lateAge, lateLag := margin(means, confidence), margin(lateAges, confidence), margin(lateLags, confidence)
	end := func(side float64) Freshness {
		share := func(by float64) float64 { return min(max(quantile+side*by, 1e-9), max(quantile, 1-1e-9)) }
		a := whole.age()
		a.Follower = max(0, a.Follower+side*mean)
		return Freshness{a.Mean(), a.Follower, whole.quantile(share(lateAge)), m.LagQuantile(at, share(lateLag))}
	}
	return end(-1), end(1), true
}

// margin returns how far apart the means of two resamples of the blocks stay.
func margin(blocks []float64, confidence float64) float64 {
	rng := rand.New(rand.NewPCG(1, 1)) // the same data must give the same advice
	gaps, n := make([]float64, resamples), float64(len(blocks))
	for i := range gaps {
		for range blocks {
			gaps[i] += blocks[rng.IntN(len(blocks))] - blocks[rng.IntN(len(blocks))]
		}
		// A few blocks understate their own variance.
		gaps[i] = math.Abs(gaps[i]) / math.Sqrt(n*(n-1))
	}
	slices.Sort(gaps)
	return gaps[int(confidence*resamples)]
}
