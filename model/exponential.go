package model

import (
	"math"
	"math/rand/v2"
)

// Exponential has S(u) = exp(−u/mean), for mean > 0. It is the paper's delay.
func Exponential(mean float64) Delay { return single(exponential{scale: mean}) }

type exponential struct{ scale, shift float64 }

func (e exponential) split(u float64) (below, above float64) { return splitHazard(-e.logAbove(u)) }
func (e exponential) mean() float64                          { return e.shift + e.scale }
func (e exponential) knots() []float64                       { return []float64{e.shift} }
func (e exponential) span() float64                          { return e.scale }
func (e exponential) rest(u float64, _ int) float64          { return e.area(u, math.Inf(1)) }
func (e exponential) shifted(by float64) law                 { return exponential{e.scale, snap(e.shift + by)} }
func (e exponential) draw(rng *rand.Rand) float64            { return e.shift + e.scale*rng.ExpFloat64() }

// The least of r exponentials is exponential, so the law is also a least.

func (e exponential) least(r int) least { return exponential{e.scale / float64(r), e.shift} }

func (e exponential) logAbove(u float64) float64 { return -max(0, u-e.shift) / e.scale }

func (e exponential) area(a, b float64) float64 {
	flat := max(0, min(b, e.shift)-a)
	a = max(a, e.shift)
	if b <= a {
		return flat
	}
	return flat - e.scale*math.Exp(e.logAbove(a))*math.Expm1((a-b)/e.scale)
}
