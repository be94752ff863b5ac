package model

import (
	"math"
	"math/rand/v2"
)

// Lognormal has ln T normal with mean ln(median) and standard deviation sigma,
// for median > 0 and 0 < sigma ≤ MaxSigma.
func Lognormal(median, sigma float64) Delay { return single(lognormal{median: median, sigma: sigma}) }

// MaxSigma keeps the whole of a lognormal's mean within the range of float64.
const MaxSigma = 15

type lognormal struct{ median, sigma, shift float64 }

func (l lognormal) score(u float64) float64 { return math.Log((u-l.shift)/l.median) / l.sigma }

func normalAbove(z float64) float64 { return math.Erfc(z/math.Sqrt2) / 2 }

func (l lognormal) split(u float64) (below, above float64) {
	if u <= l.shift {
		return 0, 1
	}
	z := l.score(u)
	small := normalAbove(math.Abs(z))
	if z < 0 {
		return small, 1 - small
	}
	return 1 - small, small
}

func (l lognormal) bulk() float64    { return l.median * math.Exp(l.sigma*l.sigma/2) }
func (l lognormal) mean() float64    { return l.shift + l.bulk() }
func (l lognormal) knots() []float64 { return []float64{l.shift} }
func (l lognormal) span() float64    { return l.median }

// rest is E[T; T > u], which is at least ∫ S.
func (l lognormal) rest(u float64, _ int) float64 {
	return l.bulk() * normalAbove(l.score(u)-l.sigma)
}

func (l lognormal) shifted(by float64) law { return lognormal{l.median, l.sigma, snap(l.shift + by)} }

func (l lognormal) draw(rng *rand.Rand) float64 {
	return l.shift + l.median*math.Exp(l.sigma*rng.NormFloat64())
}
