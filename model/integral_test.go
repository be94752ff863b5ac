package model

import (
	"context"
	"math"
	"testing"
)

func TestQuadratureMatchesClosedForms(t *testing.T) {
	inf := math.Inf(1)
	for _, c := range []struct {
		name  string
		delay Delay
		r     int
		want  float64
	}{
		{"lognormal", Lognormal(0.01, 1.2), 1, 0.01 * math.Exp(0.72)},
		{"widest lognormal", Lognormal(1, MaxSigma), 1, math.Exp(MaxSigma * MaxSigma / 2.0)},
		{"needle lognormal", Lognormal(0.3, 1e-9).Shifted(1), 1, 1.3},
		{"two lognormals' least", Lognormal(1, 1), 2, 2 * math.Exp(0.5) * normalAbove(1/math.Sqrt2)},
		{"weibull", Weibull(2, 0.4), 7, 2 * math.Pow(7, -2.5) * math.Gamma(3.5)},
		{"flattest weibull", Weibull(1, MinShape), 1, math.Gamma(51)},
		{"steep weibull, huge r", Weibull(1, 500).Shifted(3), 1e6, 3 + math.Pow(1e6, -0.002)*math.Gamma(1.002)},
		{"pareto", Pareto(0.003, 3.35), 5, 0.003 * 16.75 / 15.75},
		{"pareto barely finite", Pareto(1, 1.001), 1, 1001},
		{"pareto finite only as a least", Pareto(1, 0.4), 3, 6},
		{"pareto infinite", Pareto(1, 0.5), 2, inf},
		{"rare, distant part", Mixture(Component{1 - 1e-9, Exponential(1e-3)}, Component{1e-9, Lognormal(1e6, 1e-3)}), 1, 1e-3*(1-1e-9) + 1e-3*math.Exp(5e-7)},
		{"uniform, huge r", Histogram([]Bucket{{1, 1}}), 999_999, 1e-6},
		{"open histogram", Histogram([]Bucket{{1, 3}, {inf, 4}}), 1, 0.75*0.5 + 0.25*2},
		{"atoms in a mixture", Mixture(Component{1, Samples([]float64{0, 1})}, Component{1, Samples([]float64{3})}).Shifted(0.1), 2, 0.1 + 0.5625 + 0.5},
	} {
		// A mixture of a delay with itself has no closed form to fall back on.
		for _, d := range []Delay{c.delay, Mixture(Component{1, c.delay}, Component{1, c.delay})} {
			if got := leastArea(t.Context(), d, c.r, 0, inf); !near(got, c.want, 1e-11) {
				t.Errorf("%s: mean of the least = %v, want %v", c.name, got, c.want)
			}
		}
	}
}

func TestManyKnotsKeepTheirAccuracy(t *testing.T) {
	d := Mixture(Component{1, Samples(draws(seeded(1), Exponential(1), 6000))}, Component{1, Weibull(0.5, 0.7)})
	if got := leastArea(t.Context(), d, 1, 0, math.Inf(1)); !near(got, d.Mean(), 1e-11) {
		t.Errorf("∫S = %v, want the mean %v", got, d.Mean())
	}
}

func TestResultsDoNotDependOnEarlierQuestions(t *testing.T) {
	system, at := System{Delay: Lognormal(0.01, 3), Followers: Stream, CommitPerLeader: 0.001}, Layout{20, 2, 1}
	used := New(t.Context(), system)
	used.Exceeds(at, 1e200)
	if got, want := used.Age(at), New(t.Context(), system).Age(at); got != want {
		t.Errorf("age = %v after a far query, and %v without", got, want)
	}
}

func TestADelayEqualToThePeriodArrivesInTime(t *testing.T) {
	// 3 × 0.7 is below 2.1 in floating point, and 3 × 0.1 above 0.3.
	m := New(t.Context(), System{Delay: Samples([]float64{2.1}), CommitPerLeader: 0.7})
	if got := m.Age(Layout{6, 3, 1}).Follower; !near(got, 1.05, 1e-15) {
		t.Errorf("follower term = %v, want 1.05", got)
	}
	m = New(t.Context(), System{Delay: Exponential(1).Shifted(0.3), CommitPerLeader: 0.1})
	if got := m.Age(Layout{6, 3, 1}).Follower; !math.IsInf(got, 1) {
		t.Errorf("follower term = %v, want +Inf", got)
	}
}

func TestACancelledModelReturns(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, kind := range kinds {
		m := New(ctx, randomSystem(seeded(1), kind, Preempt))
		m.Quantile(Layout{100, 2, 2}, 0.99)
		if m.Feasible(Search{Replicas: 100, ReadSize: 2, MinLeaders: 1, MaxLeaders: 100}) {
			t.Errorf("%s: a cancelled search went on", kind)
		}
	}
}
