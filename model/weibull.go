package model

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mathext"
)

// Weibull has S(u) = exp(−(u/scale)^shape), for scale > 0 and shape ≥ MinShape.
func Weibull(scale, shape float64) Delay {
	if shape == 1 {
		return Exponential(scale)
	}
	return single(weibull{scale: scale, shape: shape})
}

// MinShape keeps Weibull and Pareto delays within the range of float64.
const MinShape = 0.02

type weibull struct{ scale, shape, shift float64 }

func (w weibull) hazard(u float64) float64 {
	return math.Exp(w.shape * math.Log(max(0, u-w.shift)/w.scale))
}

func (w weibull) split(u float64) (below, above float64) { return splitHazard(w.hazard(u)) }
func (w weibull) bulk() float64                          { return w.scale * math.Gamma(1+1/w.shape) }
func (w weibull) mean() float64                          { return w.shift + w.bulk() }
func (w weibull) knots() []float64                       { return []float64{w.shift} }
func (w weibull) span() float64                          { return w.scale }

func (w weibull) rest(u float64, _ int) float64 {
	const vanished = 2000 // a hazard past which the result underflows for every shape
	h := w.hazard(u)
	if h > vanished {
		return 0
	}
	return w.bulk() * mathext.GammaIncRegComp(1/w.shape, h)
}

func (w weibull) shifted(by float64) law { return weibull{w.scale, w.shape, snap(w.shift + by)} }

func (w weibull) draw(rng *rand.Rand) float64 {
	return w.shift + w.scale*math.Pow(rng.ExpFloat64(), 1/w.shape)
}
