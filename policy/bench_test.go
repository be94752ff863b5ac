package policy

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/model"
)

// timed returns the mean time of a run, over enough runs to be steady.
func timed(run func()) float64 {
	start, runs := time.Now(), 0
	for ; runs == 0 || time.Since(start) < 200*time.Millisecond; runs++ {
		run()
	}
	return time.Since(start).Seconds() / float64(runs)
}

func everyPair(b *testing.B, spec Spec, n int) {
	s, _ := newSolver(b.Context(), spec)
	for r := 1; r <= n; r++ {
		for l := 1; l <= n; l++ {
			s.model.Age(model.Layout{Replicas: n, Leaders: l, ReadSize: r})
		}
	}
}

func BenchmarkSearchAgainstEveryPair(b *testing.B) {
	spec := mustSpec(b, paperSpec)
	search := func(n int) float64 {
		return timed(func() {
			s, _ := newSolver(b.Context(), spec)
			s.optimum(n)
		})
	}
	for b.Loop() {
		thousand := search(1000)
		b.ReportMetric(thousand*1e6, "µs/search")
		b.ReportMetric(timed(func() { everyPair(b, spec, 1000) })/thousand, "x-faster")
		b.ReportMetric(search(MaxReplicas)/thousand, "x-at-a-million")
	}
}

func solveTime(b *testing.B, q Question) float64 {
	return timed(func() {
		if _, err := Solve(b.Context(), q); err != nil {
			b.Fatal(err)
		}
	})
}

func BenchmarkSolveAgainstEveryPair(b *testing.B) {
	for _, d := range delays {
		b.Run(d.name, func(b *testing.B) {
			spec := mustSpec(b, d.fields+"\ntarget: {mean_age: 45ms}\ncommit: {per_leader: 0.2ms}")
			for b.Loop() {
				solve := solveTime(b, Question{Spec: spec, Replicas: 1000})
				b.ReportMetric(solve*1e6, "µs/solve")
				b.ReportMetric(timed(func() { everyPair(b, spec, 1000) })/solve, "x-faster")
			}
		})
	}
}

// BenchmarkSlowestSolve reports the worst time over a grid of hard questions at
// the limit of the replica count, for every kind and for specs of about 1 MiB.
func BenchmarkSlowestSolve(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 1))
	repeat := func(n int, item func(i int) string) string {
		items := make([]string, n)
		for i := range items {
			items[i] = item(i)
		}
		return "[" + strings.Join(items, ",") + "]"
	}
	lag := func(int) string { return fmt.Sprintf("%.6f", 0.01+0.1*rng.ExpFloat64()) }
	part := func(i int) string {
		return fmt.Sprintf("{weight: 1, kind: %s%dms, shift: %dus}", []string{"lognormal, sigma: 0.3, median: ", "pareto, shape: 2, scale: "}[i%2], 5+i, 7*i)
	}
	samples := "kind: samples, seconds: " + repeat(110_000, lag)
	for _, d := range append(delays, []struct{ name, fields string }{
		{"flat", "delay: {kind: mixture, parts: [{weight: 1, kind: exponential, mean: 100ms}, {weight: 1, kind: weibull, scale: 100ms, shape: 1.0000001}]}"},
		{"big flat", "delay: {kind: mixture, parts: " + repeat(maxMixtureParts, func(int) string { return "{weight: 1, kind: exponential, mean: 100ms}" }) + "}"},
		{"big samples", "delay: {" + samples + "}"},
		{"big rounds", "followers: stream\ndelay: {kind: rounds, seconds: " + repeat(110, func(int) string { return repeat(1000, lag) }) + "}"},
		{"big histogram", "delay: {kind: histogram, buckets: " + repeat(35_000, func(i int) string { return fmt.Sprintf("{le: %dus, count: %d}", 9+9*i, i*i/1000) }) + "}"},
		{"big mixture", "delay: {kind: mixture, parts: " + repeat(maxMixtureParts, part) + "}"},
		{"big both", "delay: {kind: mixture, parts: [{weight: 99, " + samples + "}," + repeat(maxMixtureParts-1, part)[1:] + "}"},
	}...) {
		b.Run(d.name, func(b *testing.B) {
			base, slowest, worst := mustSpec(b, d.fields), 0.0, ""
			for b.Loop() {
				for _, commit := range []string{"per_leader: 1ms", "speedup: 1500000", "speedup: 3e7", "fixed: 1ms"} {
					for _, target := range []string{"mean_age: 10s", "mean_age: 30ms", "mean_age: 4ms", "mean_age: 1ns", "tail: {quantile: 0.99, age: 440ms}", "tail: {quantile: 0.6, age: 9ms}"} {
						for _, followers := range []string{"preempt", "stream"} {
							rest := fmt.Sprintf("{commit: {%s}, target: {%s}, followers: %s, capacity: {reads_per_node: 125}, bounds: {min_replicas: 100}}", commit, target, followers)
							start := time.Now()
							if _, err := Solve(b.Context(), Question{base.Over(mustSpec(b, rest)), MaxReplicas, new(250.1)}); err != nil {
								b.Fatal(err)
							}
							if took := time.Since(start).Seconds(); took > slowest {
								slowest, worst = took, rest
							}
						}
					}
				}
			}
			b.ReportMetric(slowest, "s/slowest")
			b.Log(worst)
		})
	}
}
