package model

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Balance is the choice of shares w for some servers, with Σ wᵢ = 1 and
// 0 ≤ wᵢ ≤ Caps[i]. The caps sum to at least 1.
type Balance struct {
	Costs           Costs
	Preferred, Caps []float64
}

// Least returns the least value that Costs.Worst can take.
func (b Balance) Least() float64 {
	b, finite := b.finite()
	if !finite {
		return math.Inf(1)
	}
	// The least of max(x·w, y·w) is the greatest over λ of the least of
	// (λx + (1−λ)y)·w. That is concave in λ, with slope x·w − y·w.
	order := make([]int, len(b.Caps))
	for i := range order {
		order[i] = i
	}
	mixed := make([]float64, len(order))
	sums := func(lambda float64) (x, y float64) {
		floats.AddScaled(floats.ScaleTo(mixed, lambda, b.Costs[0]), 1-lambda, b.Costs[1])
		slices.SortFunc(order, func(i, j int) int { return cmp.Compare(mixed[i], mixed[j]) })
		left := 1.0
		for _, i := range order {
			if share := min(left, b.Caps[i]); share > negligible {
				x, y, left = x+share*b.Costs[0][i], y+share*b.Costs[1][i], left-share
			}
		}
		return x, y
	}
	x0, y0 := sums(0)
	if x0 <= y0 {
		return y0
	}
	x1, y1 := sums(1)
	if y1 <= x1 {
		return x1
	}
	// Each answer is a line above the curve. Where the two that bracket the peak
	// cross is the next place to ask, until no lower line is found there.
	for {
		lambda := (y1 - y0) / (x0 - y0 + y1 - x1)
		bound := y0 + lambda*(x0-y0)
		x, y := sums(lambda)
		switch {
		case !(y+lambda*(x-y) < bound*(1-1e-13)):
			return bound
		case x > y:
			x0, y0 = x, y
		default:
			x1, y1 = x, y
		}
	}
}

// negligible is a share that is only rounding.
const negligible = 1e-14

// finite shuts out the servers whose mean is infinite, if the others can take
// every read. If not, no shares change the mean, and it is left out.
func (b Balance) finite() (Balance, bool) {
	caps, means := slices.Clone(b.Caps), slices.Clone(b.Costs[0])
	for i, x := range means {
		if math.IsInf(x, 1) {
			caps[i], means[i] = 0, 0
		}
	}
	b.Costs[0] = means
	if Allow(floats.Sum(caps)) < 1 {
		clear(means)
		return b, false
	}
	b.Caps = caps
	return b, true
}

// Shares returns the w that is nearest to Preferred, by Σ (wᵢ − bᵢ)², among
// those with Costs.Worst(w) ≤ aim. The aim is at least Least().
//
// At the optimum wᵢ = clamp(bᵢ + ν − α·xᵢ − β·yᵢ) for some α, β ≥ 0. With the
// multipliers inside it at their best, each one's own constraint is monotone in
// it, so three nested searches find them.
func (b Balance) Shares(aim float64) []float64 {
	b, _ = b.finite()
	x, y := b.Costs[0], b.Costs[1]
	shares, pull := make([]float64, len(x)), make([]float64, len(x))
	limit := aim * (1 + 1e-10) // or rounding could leave no w at an aim of exactly Least()
	settle(y, func(beta float64) float64 {
		settle(x, func(alpha float64) float64 {
			for i := range pull {
				pull[i] = b.Preferred[i] - alpha*x[i] - beta*y[i]
			}
			b.project(pull, shares)
			return dot(shares, x) - limit
		})
		return dot(shares, y) - limit
	})
	return shares
}

// settle leaves a falling excess last evaluated at the least multiplier that brings it to zero.
func settle(costs []float64, excess func(multiplier float64) float64) {
	lo := sample{0, excess(0)}
	if lo.y <= 0 {
		return
	}
	for at := 0.25 / slices.Max(costs); at < 1e18; at *= 16 {
		hi := sample{at, excess(at)}
		if hi.y <= 0 {
			excess(firstAtOrBelowZero(excess, lo, hi))
			return
		}
		lo = hi
	}
}

// project sets wᵢ = clamp(pullᵢ + ν) with the ν at which they sum to 1.
//
// A trial ν that ignores the clamps overshoots them on one side more than the
// other, and the servers clamped on that side are clamped at the answer too.
func (b Balance) project(pull, shares []float64) {
	free, left := make([]int, 0, len(pull)), 1.0
	for i, limit := range b.Caps {
		shares[i] = 0
		if limit > 0 {
			free = append(free, i)
		}
	}
	for len(free) > 0 {
		// Measured from the strongest pull, close ones keep their digits however large all are.
		top, sum := math.Inf(-1), 0.0
		for _, i := range free {
			top = max(top, pull[i])
		}
		for _, i := range free {
			sum += pull[i] - top
		}
		level, under, over := (left-sum)/float64(len(free)), 0.0, 0.0
		for _, i := range free {
			shares[i] = pull[i] - top + level
			under, over = under+max(0, -shares[i]), over+max(0, shares[i]-b.Caps[i])
		}
		if under == 0 && over == 0 {
			return
		}
		// Where both sides are vast, their difference is lost; the clamped sum tells the same.
		clamped := 0.0
		for _, i := range free {
			clamped += min(max(shares[i], 0), b.Caps[i])
		}
		tooMuch := over == 0 || under > 0 && clamped >= left
		free = slices.DeleteFunc(free, func(i int) bool {
			switch {
			case tooMuch && shares[i] < 0:
				shares[i] = 0
			case !tooMuch && shares[i] > b.Caps[i]:
				shares[i], left = b.Caps[i], left-b.Caps[i]
			default:
				return false
			}
			return true
		})
	}
}
