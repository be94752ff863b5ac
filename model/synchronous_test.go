package model

import (
	"math"
	"slices"
	"testing"
)

func waiting(d Delay) System {
	return System{Delay: d, Followers: Stream, CommitBase: 0.001, Synchronous: &Synchronous{}}
}

func TestSynchronousFormulasLieWithinTheSimulatorsIntervals(t *testing.T) {
	rng := seeded(7)
	for _, kind := range kinds {
		system, at := waiting(randomDelay(rng, kind)), Layout{7, 2 + rng.IntN(3), 1 + rng.IntN(2)}
		m := New(t.Context(), system)
		check := func(name string, want float64, got Estimate) {
			// Some fifty figures are compared, so each 99% interval is widened to about 99.99%.
			slack := (got.High-got.Low)/4 + 1e-12
			if want < got.Low-slack || want > got.High+slack || got.spread() > 0.1 {
				t.Errorf("%s at %v: %s %v, simulated %+v", kind, at, name, want, got)
			}
		}
		commit, tailCommit, old := SimulateWaits(t.Context(), system, at, 1, 100_000)
		check("commit", m.Age(at).Commit, commit)
		check("tail commit", m.TailCommit(at), tailCommit)
		check("old reads", m.OldReads(at), old)
		mean, tail := SimulateLag(t.Context(), system, at, 1, 100_000, 0.95)
		check("lag", m.Age(at).Follower, mean)
		check("tail lag", m.LagQuantile(at, 0.95), tail)
		sim, err := Simulate(t.Context(), system, at, SimulateOptions{Seed: 1, TailQuantile: 0.95, Reads: 50_000})
		if err != nil {
			t.Fatal(err)
		}
		check("consistency", m.Consistent(at), sim.Consistent)
		check("tail age", m.Quantile(at, 0.95), sim.TailAge)
	}
}

// A Weibull delay of shape 1 is exponential, but goes through the quadrature.
func TestQuadratureGivesThePapersFormulaForSynchronousExponentials(t *testing.T) {
	closed, general := New(t.Context(), waiting(Exponential(0.02).Shifted(0.003))), New(t.Context(), waiting(Weibull(0.02, 1).Shifted(0.003)))
	for _, at := range []Layout{{3, 2, 1}, {9, 8, 1}, {40, 25, 4}, {1000, 2, 300}, {1000, 900, 8}, {100_000, 2, 20_000}, {1_000_000, 500_000, 3}} {
		q := missChance(float64(at.Replicas), at.Leaders, at.ReadSize)
		if got, want := closed.Age(at).Follower, q*0.02/float64(at.ReadSize); !near(got, want, 1e-12) {
			t.Errorf("%v: lag %v, want q/(λr) = %v", at, got, want)
		}
		for name, figure := range map[string]func(*Model) float64{
			"commit": func(m *Model) float64 { return m.Age(at).Commit }, "lag": func(m *Model) float64 { return m.Age(at).Follower },
			"late reads": func(m *Model) float64 { return m.lagPoint(at).lagExceeds(1e-6) },
		} {
			if got, want := figure(general), figure(closed); !near(got, want, 1e-7) {
				t.Errorf("%v: %s %v, want %v", at, name, got, want)
			}
		}
	}
}

// Samples tie, so no counting argument holds. Every way for four followers to draw from them is tried.
func TestSynchronousSamplesAgreeWithEnumeration(t *testing.T) {
	values := []float64{0, 0.002, 0.002, 0.005, 0.008}
	var every [][]float64
	for i := range 625 {
		every = append(every, []float64{values[i%5], values[i/5%5], values[i/25%5], values[i/125]})
	}
	independent, counted := New(t.Context(), waiting(Samples(values))), New(t.Context(), waiting(Rounds(every)))
	delays := append([]*Delay{nil}, slices.Repeat([]*Delay{new(Samples(values))}, 4)...)
	for leaders := 1; leaders <= 5; leaders++ {
		for readSize := 1; readSize <= 3; readSize++ {
			at := Layout{5, leaders, readSize}
			figures := func(m *Model) []float64 {
				return []float64{m.Age(at).Commit, m.Age(at).Follower, m.OldReads(at), m.lagPoint(at).lagExceeds(0.003), m.TailCommit(at), m.Consistent(at)}
			}
			if got, want := figures(independent), figures(counted); !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }) {
				t.Errorf("%v: %v, want %v", at, got, want)
			}
		}
		pool, at := NewSynchronousPool(t.Context(), waiting(Delay{}), delays, leaders-1), Layout{5, leaders, 1}
		if commit, _ := pool.Commit(); !near(commit, counted.Age(at).Commit, 1e-12) || !near(0.8*pool.OldReads(2), counted.OldReads(at), 1e-12) || !near(0.8*pool.MeanLag(4), counted.Age(at).Follower, 1e-12) {
			t.Errorf("%d leaders: the pool has commit %v, old reads %v and lag %v", leaders, commit, pool.OldReads(2), pool.MeanLag(4))
		}
	}
}

func TestWaitsForTheHeaviestAndSteepestDelays(t *testing.T) {
	// The slower of two Pareto delays of shape a has the mean scale·(2a/(a−1) − 2a/(2a−1)).
	for _, shape := range []float64{1.01, 1.5, 3} {
		got, want := New(t.Context(), waiting(Pareto(0.01, shape))).Age(Layout{3, 3, 1}).Commit, 0.001+0.01*(2*shape/(shape-1)-2*shape/(2*shape-1))
		if !near(got, want, 1e-8) {
			t.Errorf("shape %v: commit %v, want %v", shape, got, want)
		}
	}
	if age := New(t.Context(), waiting(Pareto(0.01, 0.9))).Age(Layout{3, 2, 1}); !math.IsInf(age.Follower, 1) || math.IsInf(age.Commit, 1) {
		t.Errorf("got %+v; the faster of two has a mean, and the slower none", age)
	}
	// With two followers and one waited for, the lag of the slower is the gap between them.
	for _, d := range []Delay{Weibull(0.01, 0.1), Lognormal(0.01, 5), Lognormal(0.01, 1e-4)} {
		m := New(t.Context(), waiting(d))
		if got, want := m.Age(Layout{3, 2, 1}).Follower, (m.Age(Layout{3, 3, 1}).Commit-m.Age(Layout{3, 2, 1}).Commit)/3; !near(got, want, 1e-6) {
			t.Errorf("%v: lag %v, want %v", d, got, want)
		}
	}
}

func TestConfirmCountsTheWayBackAndDoubtsWhatItCannotResolve(t *testing.T) {
	lags, back := []float64{0.012, 0.001, 0.003}, []float64{0.004, 0.003, 0.012}
	for name, c := range map[string]struct {
		Synchronous
		among  []bool
		count  int
		waited float64
		after  []float64
	}{
		"none":             {Synchronous{Back: back}, nil, 0, 0, lags},
		"instant":          {Synchronous{}, nil, 1, 0.001, []float64{0.011, 0, 0.002}},
		"measured":         {Synchronous{Back: back, Resolution: 0.002}, nil, 1, 0.005, []float64{0.007, 0, 0}},
		"too close to say": {Synchronous{Back: back, Resolution: 0.005}, nil, 1, 0.005, []float64{0.007, 0, Unresolved}},
		"assumed":          {Synchronous{Back: back, BackAssumed: true}, nil, 1, 0.005, []float64{0.011, 0, 0.002}},
		"the slowest":      {Synchronous{Back: back, Resolution: 0.002}, []bool{true, false, false}, 1, 0.024, []float64{0, 0, 0}},
	} {
		if waited, after := c.Confirm(lags, c.among, c.count); !near(waited, c.waited, 1e-12) || !slices.Equal(after, c.after) {
			t.Errorf("%s: waited %v and left %v, want %v and %v", name, waited, after, c.waited, c.after)
		}
	}
}
