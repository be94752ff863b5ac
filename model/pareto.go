package model

import (
	"math"
	"math/rand/v2"
)

// Pareto has S(u) = (scale/u)^shape for u ≥ scale, for scale > 0 and
// shape ≥ MinShape. Its mean is infinite when shape ≤ 1.
func Pareto(scale, shape float64) Delay { return single(pareto{scale, shape, scale}) }

// start is the least delay: the scale plus any shift.
type pareto struct{ scale, shape, start float64 }

func (p pareto) hazard(u float64) float64 {
	return p.shape * math.Log1p(max(0, u-p.start)/p.scale)
}

func (p pareto) split(u float64) (below, above float64) { return splitHazard(p.hazard(u)) }
func (p pareto) mean() float64                          { return p.start + p.rest(p.start, 1) }
func (p pareto) knots() []float64                       { return []float64{p.start} }
func (p pareto) span() float64                          { return p.scale }

func (p pareto) rest(u float64, k int) float64 { return p.least(k).area(u, math.Inf(1)) }

func (p pareto) shifted(by float64) law { return pareto{p.scale, p.shape, snap(p.start + by)} }

func (p pareto) draw(rng *rand.Rand) float64 {
	return p.start + p.scale*math.Expm1(rng.ExpFloat64()/p.shape)
}

// The least of r Pareto delays is Pareto, so the law is also a least.

func (p pareto) least(r int) least { return pareto{p.scale, p.shape * float64(r), p.start} }

func (p pareto) logAbove(u float64) float64 { return -p.hazard(u) }

func (p pareto) area(a, b float64) float64 {
	flat := max(0, min(b, p.start)-a)
	a = max(a, p.start)
	if b <= a {
		return flat
	}
	from := a - p.start + p.scale
	growth := math.Log1p((b - a) / from)
	if p.shape != 1 {
		growth = math.Expm1((1-p.shape)*growth) / (1 - p.shape)
	}
	return flat + from*math.Exp(-p.hazard(a))*growth
}
