package model

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"
)

// wait is the distribution of X, the k-th least of some independent delays.
type wait struct {
	ctx context.Context
	// split returns P(X ≤ t) and P(X > t).
	split func(t float64) (below, above float64)
	// mesh has the knots of those delays, and of any that is compared with X.
	mesh *mesh
	// power is that of X's tail, or +Inf if it is lighter than any power.
	power float64
}

// waitAmongAlike is for k of m delays with one distribution, where 1 ≤ k ≤ m.
func waitAmongAlike(ctx context.Context, mesh *mesh, k, m int) wait {
	fast, slow := float64(k), float64(m-k+1)
	return wait{ctx, func(t float64) (below, above float64) {
		// Whichever side is small keeps its digits.
		b, a := mesh.delay.split(t)
		if b*(fast+slow) < fast {
			below = mathext.RegIncBeta(fast, slow, min(b, 1))
			return below, 1 - below
		}
		above = mathext.RegIncBeta(slow, fast, min(a, 1))
		return 1 - above, above
	}, mesh, slow * mesh.heaviest}
}

// waitAmong is for k of some delays that differ, where 1 ≤ k ≤ len(delays).
func waitAmong(ctx context.Context, mesh *mesh, k int, delays []Delay) wait {
	// X is long only if all but k−1 of them are.
	var powers []float64
	for _, d := range delays {
		powers = append(powers, d.heaviest())
	}
	slices.Sort(powers)
	power := 0.0
	for _, each := range powers[:len(delays)-k+1] {
		power += each
	}
	done := make([]float64, k) // the chance that exactly so many have ended
	return wait{ctx, func(t float64) (below, above float64) {
		clear(done)
		done[0] = 1
		for _, d := range delays {
			b, a := d.split(t)
			below += done[k-1] * b
			for i := k - 1; i > 0; i-- {
				done[i] = done[i]*a + done[i-1]*b
			}
			done[0] *= a
		}
		for _, chance := range done {
			above += chance
		}
		return below, above
	}, mesh, power}
}

func (w wait) exceeds(t float64) float64 {
	_, above := w.split(t)
	return above
}

// mean returns E[X] = ∫ P(X > t) dt.
func (w wait) mean() float64 {
	if w.power <= 1 {
		return math.Inf(1)
	}
	return stieltjes{
		f: w.exceeds, v: func(t float64) float64 { return t }, knots: w.mesh.knots, shifts: []float64{0}, span: w.mesh.span,
		beyond: func(from edge) float64 { return from.t * from.f / min(w.power-1, 1) },
	}.value(w.ctx)
}

// expect returns E[f(X)], for an f that never rises and is smooth but at the knots less some rising shifts.
func (w wait) expect(f func(float64) float64, shifts ...float64) float64 {
	below := func(t float64) float64 {
		below, _ := w.split(t)
		return below
	}
	return f(0)*below(0) + stieltjes{
		f: f, v: below, knots: w.mesh.knots, shifts: append([]float64{0}, shifts...), span: w.mesh.span,
		beyond: func(from edge) float64 { return from.f * w.exceeds(from.t) },
	}.value(w.ctx)
}

// afterWait is by how much the least of some delays outlasts an independent wait: M(u) = E[S(X + u)^r].
type afterWait struct {
	wait  wait
	least least
	// outlasts is M(0) where counting gives that exactly, and otherwise negative. A target may tie with it.
	outlasts float64
}

func (a afterWait) logAbove(u float64) float64 {
	if u <= Allow(NoLag) && a.outlasts >= 0 {
		return math.Log(a.outlasts)
	}
	return math.Log(min(1, a.wait.expect(func(x float64) float64 { return math.Exp(a.least.logAbove(snap(x + u))) }, u)))
}

func (a afterWait) area(from, to float64) float64 {
	shifts := []float64{from, to}
	if math.IsInf(to, 1) {
		shifts = shifts[:1]
		if math.IsInf(a.least.area(0, to), 1) {
			return to
		}
	}
	return a.wait.expect(func(x float64) float64 { return a.least.area(x+from, x+to) }, shifts...)
}

// harmonic returns the sum of 1/j for from < j ≤ to.
func harmonic(from, to int) (sum float64) {
	for ; from < min(to, 64); from++ {
		sum += 1 / float64(from+1)
	}
	// The rest is the midpoint rule's integral, with its first two corrections.
	a, b := float64(from)+0.5, float64(to)+0.5
	x, y := 1/(a*a), 1/(b*b)
	return sum + math.Log1p((b-a)/a) + (y-x)/24 - 7*(y*y-x*x)/960
}
