package model

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"
)

func drawBalance(rng *rand.Rand, n int) Balance {
	b := Balance{Costs: Costs{make([]float64, n), make([]float64, n)}, Preferred: make([]float64, n), Caps: make([]float64, n)}
	meanScale, tailScale := float64(rng.IntN(4)), float64(rng.IntN(3))
	for i := range n {
		b.Costs[0][i], b.Costs[1][i] = meanScale*math.Exp(rng.NormFloat64()-1), tailScale*math.Pow(rng.Float64(), 3)*4
		b.Preferred[i], b.Caps[i] = (0.5+rng.Float64())/float64(n), min(1, (1+3*rng.Float64())/float64(n))
	}
	if rng.IntN(2) == 0 {
		b.Preferred[0], b.Costs[0][0], b.Costs[1][0] = -1/float64(n), 0, 0
	}
	return b
}

// linearLeast is the dumb twin: the least of objective·w + t·weight, over the w with both sums at most aim + t.
func linearLeast(t *testing.T, b Balance, objective []float64, aim, weight float64) float64 {
	n := len(b.Caps)
	// The variables are w, the slack under each cap, that under each sum, and t.
	a, right := mat.NewDense(n+3, 2*n+3, nil), append(slices.Clone(b.Caps), aim, aim, 1)
	for i := range n {
		a.Set(i, i, 1)
		a.Set(i, n+i, 1)
		a.Set(n+2, i, 1)
		for k := range 2 {
			a.Set(n+k, i, b.Costs[k][i])
			a.Set(n+k, 2*n+k, 1)
			a.Set(n+k, 2*n+2, -1)
		}
	}
	least, _, err := lp.Simplex(slices.Concat(objective, make([]float64, n+2), []float64{weight}), a, right, 1e-11, nil)
	if err != nil {
		t.Fatal(err)
	}
	return least
}

// A point of a convex set is the nearest to b exactly when no direction within the set leads nearer.
func TestSharesAreOptimal(t *testing.T) {
	rng, bothBind := rand.New(rand.NewPCG(1, 1)), 0
	for range 600 {
		b := drawBalance(rng, 1+rng.IntN(9))
		least := b.Least()
		if want := linearLeast(t, b, make([]float64, len(b.Caps)), 0, 1); math.Abs(least-want) > 1e-9 {
			t.Fatalf("%+v: least %v, want %v", b, least, want)
		}
		aim := max(0.3, least*(1.01+rng.Float64()/5))
		w := b.Shares(aim)
		gradient := floats.SubTo(make([]float64, len(w)), w, b.Preferred)
		if gain := floats.Dot(gradient, w) - linearLeast(t, b, gradient, aim, 1e3); gain > 1e-8 || math.Abs(floats.Sum(w)-1) > 1e-12 || b.Costs.Worst(w) > aim*(1+1e-9) {
			t.Fatalf("%+v at %v: %v can gain %v", b, aim, w, gain)
		}
		for i := range w {
			if w[i] < 0 || w[i] > b.Caps[i] {
				t.Fatalf("%+v: %v breaks a cap", b, w)
			}
		}
		if min(dot(w, b.Costs[0]), dot(w, b.Costs[1])) > aim*(1-1e-6) {
			bothBind++
		}
	}
	if bothBind < 20 {
		t.Errorf("both targets bound in only %d cases", bothBind)
	}
}

func TestASmallChangeOfInputMakesASmallChangeOfShares(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for range 500 {
		b := drawBalance(rng, 2+rng.IntN(30))
		before := b.Shares(max(0.9, 1.1*b.Least()))
		for i := range b.Caps {
			b.Costs[0][i], b.Costs[1][i] = b.Costs[0][i]*(1+1e-3*rng.Float64()), b.Costs[1][i]*(1+1e-3*rng.Float64())
		}
		if moved := floats.Distance(before, b.Shares(max(0.9, 1.1*b.Least())), 1) / 2; moved > 0.01 {
			t.Fatalf("a change of 0.1%% moved %.1f%% of the reads: %+v", 100*moved, b)
		}
	}
}

func TestRoundedWeightsKeepTheTargets(t *testing.T) {
	rng, mended := rand.New(rand.NewPCG(3, 3)), 0
	normalised := func(weights []float64) []float64 {
		return floats.ScaleTo(make([]float64, len(weights)), 1/floats.Sum(weights), weights)
	}
	for range 2000 {
		b := drawBalance(rng, 2+rng.IntN(12))
		if b.Least() > 0.95 {
			continue
		}
		shares := b.Shares(1) // with no headroom, half of all plain roundings miss
		plain, weights := make([]float64, len(shares)), make([]float64, len(shares))
		for i, w := range Weights(shares, b.Costs) {
			plain[i], weights[i] = math.Round(100*shares[i]/slices.Max(shares)), float64(w)
			if shares[i] == 0 && w != 0 {
				t.Fatalf("%v gave weight to a server with no share", shares)
			}
		}
		if slices.Max(weights) != MaxWeight || b.Costs.Worst(normalised(weights)) > 1+1e-8 || floats.Distance(normalised(weights), shares, 1) > 0.1 {
			t.Fatalf("%+v: %v for %v", b, weights, shares)
		}
		if !slices.Equal(plain, weights) {
			mended++
		}
	}
	if mended < 100 {
		t.Errorf("only %d roundings needed mending", mended)
	}
}

func TestSharesCopeWithServersThatAreNeverFresh(t *testing.T) {
	for _, stale := range []float64{1e6, 2e10, 1e15, math.Inf(1)} {
		b := Balance{Costs{{0, 0.5, 2, stale}, make([]float64, 4)}, []float64{-1.0 / 3, 1.0 / 3, 1.0 / 3, 1.0 / 3}, []float64{1, 1, 1, 1}}
		if w := b.Shares(0.9); w[3] > 1e-6 || math.Abs(floats.Sum(w)-1) > 1e-9 || b.Costs.Worst(w) > 0.901 || w[1] < 0.5 {
			t.Errorf("at a cost of %v: %v", stale, w)
		}
	}
}

// The lags come in runs, so an interval that took the rounds as independent would be far too narrow.
func TestTheSpreadHoldsAnotherMeasurementNineTimesInTen(t *testing.T) {
	rng, at := rand.New(rand.NewPCG(4, 4)), Layout{Replicas: 3, Leaders: 1, ReadSize: 1}
	measure := func() *Model {
		rounds, level := make([][]float64, 800), 0.0
		for i := range rounds {
			if i%5 == 0 {
				level = 0.02 * rng.ExpFloat64()
			}
			rounds[i] = []float64{level + 0.002*rng.Float64(), level + 0.01*rng.ExpFloat64()}
		}
		return New(t.Context(), System{Delay: Rounds(rounds), Followers: Stream, WriteInterval: 0.02})
	}
	const trials = 300
	means, tails := 0, 0
	for range trials {
		low, high, _ := measure().Spread(at, 0.95, 0.9)
		next := measure()
		if mean := next.Age(at).Mean(); low.MeanAge <= mean && mean <= high.MeanAge {
			means++
		}
		if tail := next.Quantile(at, 0.95); low.TailAge <= tail && tail <= high.TailAge {
			tails++
		}
	}
	if min(means, tails) < 0.82*trials || max(means, tails) > 0.96*trials {
		t.Errorf("it held %d means and %d tails of %d", means, tails, trials)
	}
}

func TestLagsAgreeWithTheSimulator(t *testing.T) {
	system, at := System{Delay: Lognormal(0.02, 0.9), Followers: Stream, WriteInterval: 0.02}, Layout{Replicas: 6, Leaders: 1, ReadSize: 2}
	m := New(t.Context(), system)
	mean, tail := SimulateLag(t.Context(), system, at, 1, 200_000, 0.99)
	if want, p99 := m.Age(at).Follower, m.LagQuantile(at, 0.99); want < mean.Low || want > mean.High || p99 < tail.Low || p99 > tail.High {
		t.Errorf("predicted %v and %v, simulated %+v and %+v", want, p99, mean, tail)
	}
}
