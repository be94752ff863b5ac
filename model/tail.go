package model

import "math"

func (pt point) exceeds(age float64) float64 {
	everyRead, followerReads := pt.tailTerms(age)
	return min(1, everyRead+pt.q*followerReads)
}

// tailTerms splits P(Δ > age), the mean of H over [age−c−p, age−c], into the
// part where H is 1 and the factor of q.
func (pt point) tailTerms(age float64) (everyRead, followerReads float64) {
	y := age - pt.c
	switch {
	case y <= 0:
		return 1, 0
	case y <= pt.p:
		return 1 - y/pt.p, pt.least.area(0, y) / pt.p
	case pt.streams:
		from := y - pt.p
		if from == y {
			return 0, math.Exp(pt.least.logAbove(y))
		}
		return 0, pt.least.area(from, y) / (y - from)
	}
	// The window covers the end of one period and the start of the next.
	phase := math.Mod(y, pt.p)
	logFail := pt.least.logAbove(pt.p)
	share := (pt.least.area(phase, pt.p) + math.Exp(logFail)*pt.least.area(0, phase)) / pt.p
	if earlier := math.Round((y-phase)/pt.p) - 1; earlier > 0 && logFail < 0 {
		share *= math.Exp(earlier * logFail)
	}
	return 0, share
}

// lateShare is the greatest share of reads that may be older than a quantile.
func lateShare(quantile float64) float64 { return Allow(1 - quantile) }

func (pt point) quantile(share float64) float64 {
	if !pt.misses || math.IsInf(pt.c, 1) {
		return pt.c + share*pt.p
	}
	return quantileOf(pt.exceeds, share, pt.c, pt.p)
}

// lagExceeds returns P(D > lag) = q·W(lag).
func (pt point) lagExceeds(lag float64) float64 {
	if pt.streams || lag < pt.p {
		return pt.q * math.Exp(pt.least.logAbove(lag))
	}
	return pt.q * math.Exp(math.Floor(lag/pt.p)*pt.least.logAbove(pt.p)+pt.least.logAbove(math.Mod(lag, pt.p)))
}

// quantileOf inverts a tail. It looks upwards from a floor, in steps that start at width.
func quantileOf(exceeds func(float64) float64, share, floor, width float64) float64 {
	late := lateShare(share)
	// In logs the tail is close to a line, which suits false position.
	excess := func(x float64) float64 { return math.Log(max(exceeds(x), 1e-300) / late) }
	lo := sample{floor, excess(floor)}
	if lo.y <= 0 {
		return floor
	}
	for ; width < horizon; width *= 4 {
		hi := sample{floor + width, excess(floor + width)}
		if hi.y <= 0 {
			return firstAtOrBelowZero(excess, lo, hi)
		}
		lo = hi
	}
	return math.Inf(1)
}

type sample struct{ x, y float64 }

// firstAtOrBelowZero finds where a falling function first reaches zero, by the
// Illinois method. Bisection takes over on a plateau, where that would creep.
func firstAtOrBelowZero(f func(float64) float64, lo, hi sample) float64 {
	const precision = 1e-13
	moved, earlierWidth := 0, math.Inf(1)
	for step := 1; hi.x-lo.x > precision*hi.x; step++ {
		width := hi.x - lo.x
		x := lo.x + width*lo.y/(lo.y-hi.y)
		if step%4 == 0 {
			if width > earlierWidth/2 {
				x = lo.x + width/2
			}
			earlierWidth = width
		}
		if math.IsNaN(x) {
			x = lo.x + width/2
		}
		margin := precision * hi.x / 3
		x = min(max(x, lo.x+margin), hi.x-margin)
		if y := f(x); y > 0 {
			if moved < 0 {
				hi.y /= 2
			}
			lo, moved = sample{x, y}, -1
		} else {
			if moved > 0 {
				lo.y /= 2
			}
			hi, moved = sample{x, y}, 1
		}
	}
	return hi.x
}
