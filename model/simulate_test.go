package model

import (
	"math"
	"testing"
	"time"
)

func TestFormulasLieWithinTheSimulatorsIntervals(t *testing.T) {
	rng := seeded(4)
	for _, kind := range kinds {
		for _, followers := range []Followers{Preempt, Stream} {
			system, at := randomSystem(rng, kind, followers), Layout{12, 2, 1 + rng.IntN(3)}
			system.CommitBase = 0.1 // so that preempted followers finish often
			m := New(t.Context(), system)
			sim, err := Simulate(t.Context(), system, at, SimulateOptions{Seed: 1, TailQuantile: 0.99, Reads: 100_000})
			if err != nil {
				t.Fatal(err)
			}
			check := func(name string, want float64, got Estimate) {
				if want < got.Low || want > got.High || got.spread() > 0.05 {
					t.Errorf("%s, followers %d: %s %v, simulated %+v", kind, followers, name, want, got)
				}
			}
			check("mean", m.Age(at).Mean(), sim.MeanAge)
			check("tail", m.Quantile(at, 0.99), sim.TailAge)
			check("consistency", m.Consistent(at), sim.Consistent)
		}
	}
}

func TestSimulationIsSeededAndReachesItsPrecision(t *testing.T) {
	run := func(seed uint64) Simulation {
		sim, err := Simulate(t.Context(), System{Delay: Exponential(0.1), CommitPerLeader: 0.02}, Layout{9, 2, 2},
			SimulateOptions{Seed: seed, TailQuantile: 0.9, Precision: 0.01})
		if err != nil {
			t.Fatal(err)
		}
		return sim
	}
	a, again, other := run(1), run(1), run(2)
	if a != again || a == other || !a.Precise || a.MeanAge.spread() > 0.01 || a.TailAge.spread() > 0.01 {
		t.Errorf("seed 1 gave %+v and %+v, seed 2 %+v", a, again, other)
	}
}

func TestIntervalsSurviveTheHeaviestTail(t *testing.T) {
	sim, err := Simulate(t.Context(), System{Delay: Pareto(0.001, MinShape), Followers: Stream, CommitPerLeader: 1e-6}, Layout{10, 1, 1},
		SimulateOptions{Seed: 1, TailQuantile: 0.99, Reads: 100_000})
	if err != nil || math.IsNaN(sim.MeanAge.Low) || !math.IsInf(sim.MeanAge.High, 1) {
		t.Errorf("got %+v, %v", sim.MeanAge, err)
	}
}

func TestSimulationEndsWhenNoFollowerEverFinishes(t *testing.T) {
	sim, err := Simulate(t.Context(), System{Delay: Samples([]float64{1}), CommitPerLeader: 0.01}, Layout{9, 1, 1},
		SimulateOptions{TailQuantile: 0.99, Precision: 0.01})
	if err != nil || sim.Precise || !math.IsInf(sim.MeanAge.Value, 1) {
		t.Errorf("got %+v, %v; want an infinite mean", sim, err)
	}
}

// BenchmarkEvaluateAgainstSimulation reports how many times faster the three
// exact figures are, tables included, than simulating the two ages to ±1%.
func BenchmarkEvaluateAgainstSimulation(b *testing.B) {
	for _, kind := range kinds {
		b.Run(kind, func(b *testing.B) {
			delay, at := typicalDelay(kind), Layout{50, 2, 3}
			system := System{Delay: delay, Followers: Stream, CommitPerLeader: delay.Mean() / 100}
			for b.Loop() {
				m := New(b.Context(), system)
				m.Age(at)
				m.Quantile(at, 0.99)
				m.Consistent(at)
			}
			exact := b.Elapsed().Seconds() / float64(b.N)
			start := time.Now()
			if _, err := Simulate(b.Context(), system, at, SimulateOptions{TailQuantile: 0.99, Precision: 0.01}); err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(time.Since(start).Seconds()/exact, "x-faster")
		})
	}
}
