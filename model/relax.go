package model

import (
	"math"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/optimize"
)

// worthRelaxing is the span of leader counts below which trying each one costs
// less than a call to the optimiser.
const worthRelaxing = 48

// relaxedMinimum returns a good leader count by minimising the mean age over
// real l. It only gives the search an incumbent, so a local minimum does no harm.
func (s *scan) relaxedMinimum() int {
	from, to := float64(s.from), float64(s.to)
	// A folded geometric scale turns the bounds into a smooth, unbounded variable.
	leaders := func(x float64) float64 {
		return min(to, max(from, from*math.Pow(to/from, (1-math.Cos(x))/2)))
	}
	mean := func(x []float64) float64 {
		l := leaders(x[0])
		whole, fraction := math.Modf(l)
		pt := s.point(int(whole))
		pt.q += fraction * (missChance(s.n, int(whole)+1, s.readSize) - pt.q)
		pt.c, pt.p = s.m.timing(l)
		return pt.age().Mean()
	}
	const grid = 8
	start, lowest := []float64{0}, math.Inf(1)
	for i := range grid + 1 {
		x := []float64{math.Pi * float64(i) / grid}
		if value := mean(x); value < lowest {
			start, lowest = x, value
		}
	}
	if !math.IsInf(lowest, 1) {
		start, _ = minimise(mean, start, &optimize.Settings{FuncEvaluations: 24}, &optimize.NelderMead{SimplexSize: math.Pi / grid / 2})
	}
	return int(math.Round(leaders(start[0])))
}

// minimise returns the best point that the method visited and its value,
// whatever status the method ended with. The objective runs on another
// goroutine, so a panic in it is carried back to where the caller can recover.
func minimise(f func([]float64) float64, start []float64, settings *optimize.Settings, method optimize.Method) ([]float64, float64) {
	best, lowest := append([]float64(nil), start...), f(start)
	var panicked any
	guarded := func(x []float64) (value float64) {
		defer func() {
			if p := recover(); p != nil {
				panicked = p
			}
		}()
		value = f(x)
		if value < lowest {
			lowest = value
			copy(best, x)
		}
		return value
	}
	problem := optimize.Problem{Func: guarded, Grad: func(grad, x []float64) { fd.Gradient(grad, guarded, x, &fd.Settings{Formula: fd.Central}) }}
	_, _ = optimize.Minimize(problem, start, settings, method) // a failed line search still leaves best
	if panicked != nil {
		panic(panicked)
	}
	return best, lowest
}
