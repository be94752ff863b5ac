package model

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Samples is the empirical distribution of at least one finite delay ≥ 0.
func Samples(seconds []float64) Delay {
	sorted := slices.Clone(seconds)
	slices.Sort(sorted)
	return single(samples(sorted))
}

type samples []float64

func (s samples) split(u float64) (below, above float64) {
	i, n := float64(countUpTo(s, u)), float64(len(s))
	return i / n, (n - i) / n
}

func (s samples) mean() float64               { return stat.Mean(s, nil) }
func (s samples) knots() []float64            { return s }
func (samples) span() float64                 { return 0 }
func (samples) rest(float64, int) float64     { return 0 }
func (s samples) shifted(by float64) law      { return samples(shiftAll(s, by)) }
func (s samples) draw(rng *rand.Rand) float64 { return s[rng.IntN(len(s))] }

func (s samples) least(r int) least {
	above := make([]float64, 0, min(len(s), 1024))
	for i := range s {
		m := math.Exp(float64(r) * math.Log1p(-float64(i+1)/float64(len(s))))
		if m < 1e-40 { // beneath notice for any delay that a spec can hold
			above = append(above, 0)
			break
		}
		above = append(above, m)
	}
	return newSteps(s[:len(above)], above)
}
