package model

import (
	"math"
	"math/rand/v2"
)

// Delay is the distribution of T, the time from a write's commit until a
// follower has applied it. A Delay is immutable and safe to share.
type Delay struct {
	// Exactly one is set. Mixtures are flattened into parts as they are built.
	parts  []part
	rounds *rounds
}

type part struct {
	weight float64
	law    law
}

// law is one distribution that is not a mixture.
type law interface {
	// split returns P(T ≤ u) and P(T > u). The smaller has full relative
	// precision, which S(u)^r needs when r is large.
	split(u float64) (below, above float64)
	mean() float64
	// knots are the points at which split is not smooth.
	knots() []float64
	// span is a typical distance from the first knot to the bulk of the mass.
	span() float64
	// rest bounds ∫ S^k over [u, ∞) from above, for u at or past the last knot.
	rest(u float64, k int) float64
	shifted(by float64) law
	draw(rng *rand.Rand) float64
}

func single(l law) Delay { return Delay{parts: []part{{1, l}}} }

// Component is one part of a Mixture.
type Component struct {
	Weight float64
	Delay  Delay
}

// Mixture draws from each component in proportion to its weight. Weights are
// not negative and have a positive, finite sum. No component may be Rounds.
func Mixture(components ...Component) Delay {
	total := 0.0
	for _, c := range components {
		total += c.Weight
	}
	var d Delay
	for _, c := range components {
		for _, p := range c.Delay.parts {
			if w := c.Weight / total * p.weight; w > 0 {
				d.parts = append(d.parts, part{w, p.law})
			}
		}
	}
	return d
}

// Shifted returns the distribution of T + by, for by ≥ 0.
func (d Delay) Shifted(by float64) Delay {
	if by == 0 {
		return d
	}
	if d.rounds != nil {
		return d.rounds.shifted(by)
	}
	parts := make([]part, len(d.parts))
	for i, p := range d.parts {
		parts[i] = part{p.weight, p.law.shifted(by)}
	}
	return Delay{parts: parts}
}

// Mean returns E[T], which may be +Inf.
func (d Delay) Mean() float64 {
	if d.rounds != nil {
		return d.rounds.least(1).area(0, math.Inf(1))
	}
	sum := 0.0
	for _, p := range d.parts {
		sum += p.weight * p.law.mean()
	}
	return sum
}

// Survival returns S(u) = P(T > u).
func (d Delay) Survival(u float64) float64 {
	if d.rounds != nil {
		return math.Exp(d.rounds.least(1).logAbove(u))
	}
	_, above := d.split(u)
	return above
}

func (d Delay) split(u float64) (below, above float64) {
	for _, p := range d.parts {
		b, a := p.law.split(u)
		below += p.weight * b
		above += p.weight * a
	}
	return below, above
}

func (d Delay) logSurvival(u float64) float64 {
	below, above := d.split(u)
	if below < 0.5 {
		return math.Log1p(-below)
	}
	return math.Log(above)
}

// only returns the delay's law, or nil if it has several or is Rounds.
func (d Delay) only() law {
	if len(d.parts) != 1 {
		return nil
	}
	return d.parts[0].law
}

// hazardFalls reports whether the delay's hazard is known never to rise. If it is so
// for every part, it is so for their mixture and for the least of several draws.
func (d Delay) hazardFalls() bool {
	for _, p := range d.parts {
		e, isExponential := p.law.(exponential)
		w, isWeibull := p.law.(weibull)
		if falls := isExponential && e.shift == 0 || isWeibull && w.shift == 0 && w.shape <= 1; !falls {
			return false
		}
	}
	return d.rounds == nil
}

// heaviest returns the least Pareto shape among the parts, or +Inf.
func (d Delay) heaviest() float64 {
	shape := math.Inf(1)
	for _, p := range d.parts {
		if heavy, ok := p.law.(pareto); ok {
			shape = min(shape, heavy.shape)
		}
	}
	return shape
}

// hasAtoms reports whether two followers can have the very same delay.
func (d Delay) hasAtoms() bool {
	for _, p := range d.parts {
		if atStart, _ := p.law.split(p.law.knots()[0]); atStart > 0 {
			return true
		}
	}
	return false
}

// splitHazard is split for a law with S = exp(−h).
func splitHazard(h float64) (below, above float64) {
	switch {
	case h <= 0:
		return 0, 1
	case h < math.Ln2:
		below = -math.Expm1(-h)
		return below, 1 - below
	default:
		above = math.Exp(-h)
		return 1 - above, above
	}
}

// snap removes the rounding error from a sum of whole nanoseconds. Whether a
// delay of 3 ms fits in three commits of 1 ms must not hang on the last bit.
func snap(x float64) float64 {
	if y := math.Round(x*1e9) / 1e9; math.Abs(x-y) <= 5e-16*x {
		return y
	}
	return x
}

func shiftAll(xs []float64, by float64) []float64 {
	out := make([]float64, len(xs))
	for i, x := range xs {
		out[i] = snap(x + by)
	}
	return out
}
