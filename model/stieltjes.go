package model

import (
	"context"
	"math"
)

// stieltjes is ∫ f dv over (0, ∞), where f never rises and v never falls. It needs no
// density, so it serves samples, and laws whose density is infinite, alike.
type stieltjes struct {
	f, v func(t float64) float64
	// knots are where v may jump. f may jump or bend at each knot less each shift.
	knots, shifts []float64
	// span is a typical distance from the last knot to the bulk of what lies past it.
	span float64
	// beyond estimates the integral from a point on, and errs upwards.
	beyond func(from edge) float64
}

// edge is a time with the values of f and v there.
type edge struct{ t, f, v float64 }

// stretch is the times after one edge, up to and including another.
type stretch struct{ from, to edge }

// least and doubt bound a stretch's integral: it is between least and least + doubt.
func (s stretch) least() float64 { return s.to.f * (s.to.v - s.from.v) }
func (s stretch) doubt() float64 { return (s.from.f - s.to.f) * (s.to.v - s.from.v) }

func (s stieltjes) edge(t float64) edge { return edge{t, s.f(t), s.v(t)} }

// value splits all stretches in step, so that the size of the whole is soon known, and parts too small to matter are left.
func (s stieltjes) value(ctx context.Context) (sum float64) {
	first, far := s.edge(0), s.edge(s.knots[len(s.knots)-1]+s.span)
	open, endless := []stretch{{first, far}}, true
	noise := 1e-12 * first.f * far.v // rounding in f would hide a smaller answer
	for (len(open) > 0 || endless) && ctx.Err() == nil {
		whole := noise + sum
		for _, each := range open {
			whole += each.least()
		}
		var next []stretch
		for _, each := range open {
			part, halves := s.settle(each, whole)
			sum += part
			next = append(next, halves...)
		}
		if endless {
			if rest := s.beyond(far); rest <= 1e-13*sum || far.t > horizon {
				sum, endless = sum+rest, false
			} else {
				further := s.edge(4 * far.t)
				next, far = append(next, stretch{far, further}), further
			}
		}
		open = next
	}
	return sum
}

// settle returns a stretch's integral, or else its two parts.
func (s stieltjes) settle(st stretch, whole float64) (float64, []stretch) {
	if st.doubt() <= 1e-13*whole {
		return st.least() + st.doubt()/2, nil
	}
	cut, hasKnot := s.knotIn(st)
	if !hasKnot {
		cut = (st.from.t + st.to.t) / 2
		if st.to.t-st.from.t <= 8*s.margin(st) {
			return st.least(), nil // as good as a jump
		}
		if part, ok := s.smooth(st, whole); ok {
			return part, nil
		}
	}
	middle := s.edge(cut)
	return 0, []stretch{{st.from, middle}, {middle, st.to}}
}

func (s stieltjes) knotIn(st stretch) (float64, bool) {
	for _, shift := range s.shifts {
		first, end := countUpTo(s.knots, st.from.t+shift), countUpTo(s.knots, math.Nextafter(st.to.t+shift, 0))
		if first >= end {
			continue
		}
		if t := s.knots[(first+end)/2] - shift; st.from.t < t && t < st.to.t {
			return t, true
		}
	}
	return 0, false
}

// margin is how far rounding may have moved a jump of f into a stretch.
func (s stieltjes) margin(st stretch) float64 {
	return 2e-15*(st.to.t+s.shifts[len(s.shifts)-1]) + 1e-305
}

// smooth integrates a stretch that holds no knot, by Romberg's method. It is false if the stretch is too wide for that.
func (s stieltjes) smooth(st stretch, whole float64) (float64, bool) {
	const levels, steps = 5, 16
	inside := math.Nextafter(st.to.t, 0)
	jump := st.to.f * (st.to.v - s.v(inside))
	if s.v(inside) == st.from.v {
		return jump, true
	}
	var f, v [steps + 1]float64
	doubt := 0.0
	for i := range f {
		t := min(st.from.t+(st.to.t-st.from.t)*float64(i)/steps, inside)
		f[i], v[i] = s.f(min(max(t, st.from.t+s.margin(st)), st.to.t-s.margin(st))), s.v(t)
		if i > 0 {
			doubt += (f[i-1] - f[i]) * (v[i] - v[i-1])
		}
	}
	// If f and v make their whole change in one step, every level agrees, and is wrong.
	if doubt > st.doubt()/4 {
		return 0, false
	}
	var sums [levels]float64
	for level := range sums {
		for i, by := 0, steps>>level; i < steps; i += by {
			sums[level] += (f[i] + f[i+by]) / 2 * (v[i+by] - v[i])
		}
	}
	for order, gain := 1, 4.0; order < levels; order, gain = order+1, 4*gain {
		for level := levels - 1; level >= order; level-- {
			sums[level] += (sums[level] - sums[level-1]) / (gain - 1)
		}
	}
	best := sums[levels-1]
	return jump + best, math.Abs(best-sums[levels-2]) <= 1e-9*max(best, whole)
}
