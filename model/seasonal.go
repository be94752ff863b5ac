package model

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// logSeries holds the running sums of log(1 + demand), so that any mean of it costs the same.
type logSeries struct{ sums []float64 }

func newLogSeries(values []float64) *logSeries {
	sums := make([]float64, len(values)+1)
	for i, v := range values {
		sums[i+1] = sums[i] + math.Log1p(v)
	}
	return &logSeries{sums}
}

// mean is of the count steps that end at one, as far as there are any.
func (l *logSeries) mean(last, count int) float64 {
	first := max(0, last+1-count)
	return (l.sums[last+1] - l.sums[first]) / float64(last+1-first)
}

const (
	featureCount = 8
	// seasonalReach is the most steps that a feature looks back from its own day.
	seasonalReach = 36
	// level is how many steps make the base from which a change is predicted.
	level = 3
)

// features describes a step by how the last hours stand to its level, and by how the
// demand went on from the same time yesterday, on the last seven days, and a week ago.
func (l *logSeries) features(at, perDay, lead int) (f [featureCount]float64) {
	base := l.mean(at, level)
	f[0], f[1], f[2], f[3] = 1, l.mean(at, 1)-base, l.mean(at, 12)-base, l.mean(at, seasonalReach)-base
	days := 0.0
	for day := 1; day <= 7; day++ {
		then := at - day*perDay
		if then < level {
			break
		}
		later := l.mean(min(at, then+lead+level), 2*level)
		change := later - l.mean(then+level, 2*level)
		f[4], f[5], days = f[4]+change, f[5]+later-base, days+1
		switch day {
		case 1:
			f[6] = change
		case 7:
			f[7] = change
		}
	}
	f[4], f[5] = f[4]/max(days, 1), f[5]/max(days, 1)
	return f
}

func (l *logSeries) predict(coefficients []float64, at, perDay, lead int) float64 {
	f := l.features(at, perDay, lead)
	// No prediction strays more than twentyfold from the present.
	change := min(max(floats.Dot(coefficients, f[:]), -3), 3)
	return max(0, math.Expm1(l.mean(at, level)+change))
}

// fitSeasonal solves (XᵀX + λI)β = Xᵀy, where y is the change of the logarithm over the lead time that ends at each step.
func fitSeasonal(l *logSeries, steps []int, perDay, lead int) []float64 {
	const lambda = 1
	if len(steps) == 0 {
		return make([]float64, featureCount)
	}
	x, y := mat.NewDense(len(steps), featureCount, nil), mat.NewVecDense(len(steps), nil)
	for row, step := range steps {
		f := l.features(step-lead, perDay, lead)
		x.SetRow(row, f[:])
		y.SetVec(row, l.mean(step, 1)-l.mean(step-lead, level))
	}
	var gram mat.SymDense
	gram.SymOuterK(1, x.T())
	for i := range featureCount {
		gram.SetSym(i, i, gram.At(i, i)+lambda)
	}
	var moments, beta mat.VecDense
	moments.MulVec(x.T(), y)
	var factors mat.Cholesky
	if !factors.Factorize(&gram) || factors.SolveVecTo(&beta, &moments) != nil {
		return make([]float64, featureCount) // which predicts the present level
	}
	return beta.RawVector().Data
}
