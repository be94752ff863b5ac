package policy

import (
	"flag"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/freshd/freshd/model"
)

// TestMain seeds the property tests; -rapid.seed and -rapid.checks override it.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "300", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// delays has one of each kind, all of about 100 ms.
var delays = []struct{ name, fields string }{
	{"exponential", "delay: {kind: exponential, mean: 100ms}"},
	{"shifted", "delay: {kind: exponential, mean: 80ms, shift: 20ms}"},
	{"lognormal", "delay: {kind: lognormal, median: 60ms, sigma: 1}"},
	{"weibull", "delay: {kind: weibull, scale: 90ms, shape: 0.8}"},
	{"pareto", "delay: {kind: pareto, scale: 30ms, shape: 1.5}"},
	{"mixture", "delay: {kind: mixture, parts: [{weight: 1, kind: lognormal, median: 8ms, sigma: 0.2}, {weight: 2, kind: pareto, scale: 90ms, shape: 3}]}"},
	{"histogram", "delay: {kind: histogram, buckets: [{le: 10ms, count: 20}, {le: 50ms, count: 20}, {le: 200ms, count: 95}, {le: +Inf, count: 100}]}"},
	{"samples", "delay: {kind: samples, seconds: [0.004, 0.012, 0.05, 0.09, 0.09, 0.1, 0.13, 0.4]}"},
	{"rounds", "delay: {kind: rounds, seconds: [[0.01, 0.03, 0.2], [0.15, 0.16, 0.3], [0.02, 0.02, 0.05, 0.1]]}\nfollowers: stream"},
}

const testLimit = 40 // max_replicas of generated specs

func drawSpec(t *rapid.T) string {
	d := rapid.SampledFrom(delays).Draw(t, "delay")
	pick := func(label string, lines ...string) string { return rapid.SampledFrom(lines).Draw(t, label) }
	ms := func(label string, lo, hi int) string { return fmt.Sprint(rapid.IntRange(lo, hi).Draw(t, label), "ms") }
	mean, tail := "mean_age: "+ms("mean", 15, 130), "tail: {quantile: 0.95, age: "+ms("tail", 30, 400)+"}"
	lines := []string{
		d.fields,
		"target: {" + pick("target", mean, tail, mean+", "+tail) + "}",
		"commit: {" + pick("commit", "per_leader: "+ms("per leader", 1, 8), "base: 5ms, speedup: 60", "fixed: 9ms") + "}",
		pick("interval", "", "write_interval: 25ms"),
		fmt.Sprintf("bounds: {max_replicas: %d, %s}", testLimit,
			pick("bounds", "min_replicas: 1", "min_leaders: 2, max_leaders: 5", "max_read_size: 3", "min_read_size: 2, min_replicas: 4", "max_leaders: 2")),
		"capacity: {reads_per_node: 125}",
	}
	if d.name != "rounds" {
		lines = append(lines, pick("followers", "", "followers: stream"))
	}
	return strings.Join(lines, "\n")
}

func specFrom(t *rapid.T, document string) Spec {
	spec, err := ParseSpec(document)
	if err != nil {
		t.Fatal(err)
	}
	return spec
}

// freshestByTrial and optimumByTrial are the solver's dumb twins.
func freshestByTrial(s *solver, n, r int, target model.Target) (best Pair) {
	lowest := math.Inf(1)
	least, most := s.spec.LeaderRange(n)
	for l := least; l <= most; l++ {
		at := model.Layout{Replicas: n, Leaders: l, ReadSize: r}
		if mean := s.model.Age(at).Mean(); s.model.Meets(at, target) && (best == Pair{} || model.Allow(mean) < lowest) {
			best, lowest = Pair{l, r}, mean
		}
	}
	return best
}

func optimumByTrial(s *solver, n int) Pair {
	least, most := s.spec.readSizeRange(n)
	for r := least; r <= most; r++ {
		if p := freshestByTrial(s, n, r, s.spec.Target()); p != (Pair{}) {
			return p
		}
	}
	return Pair{}
}

func leastFittingByTrial(s *solver, from int, demand float64) Replicas {
	least, most := s.spec.ReplicaRange()
	for n := max(from, least); n <= most; n++ {
		if r := optimumByTrial(s, n).ReadSize; r > 0 && demand*float64(r) <= 100*float64(n) {
			return Replicas(n)
		}
	}
	return OutOfRange
}

func TestSolveAgreesWithExhaustiveSearch(t *testing.T) {
	seen := map[Status]int{}
	rapid.Check(t, func(t *rapid.T) {
		spec, n := specFrom(t, drawSpec(t)), rapid.IntRange(1, testLimit).Draw(t, "replicas")
		demand := float64(50 * rapid.IntRange(0, 30).Draw(t, "demand"))
		got, err := Solve(t.Context(), Question{spec, n, &demand})
		if err != nil {
			t.Fatal(err)
		}
		s, _ := newSolver(t.Context(), spec)
		want := Recommendation{Status: OK, Pair: optimumByTrial(s, n), ReplicasNeeded: leastFittingByTrial(s, 1, demand)}
		least, most := spec.readSizeRange(n)
		if want.Pair == (Pair{}) {
			want.Status = Infeasible
			if lowest := s.meanAge(n, freshestByTrial(s, n, most, model.Target{})); s.meanAge(n, got.Closest.Pair) > model.Allow(lowest) {
				t.Fatalf("closest is %+v, but %v is possible", got.Closest, lowest)
			}
		} else if demand*float64(want.ReadSize) > 100*float64(n) {
			want.Status, want.GrowToReplicas = Overloaded, leastFittingByTrial(s, n+1, demand)
			want.Pair = freshestByTrial(s, n, max(least, int(100*float64(n)/demand)), model.Target{})
		}
		if got.Status != want.Status || got.Pair != want.Pair || got.ReplicasNeeded != want.ReplicasNeeded || got.GrowToReplicas != want.GrowToReplicas {
			t.Fatalf("got %s\nwant %s", summary(got), summary(want))
		}
		if until := int(got.HoldsUntilReplicas); until > 0 && (!s.meets(until, got.Pair) || s.meets(until+1, got.Pair)) ||
			until < 0 && !s.meets(MaxReplicas, got.Pair) || until == 0 && got.Status == OK {
			t.Fatalf("%v does not hold until %d", got.Pair, until)
		}
		seen[got.Status]++
	})
	if min(seen[OK], seen[Overloaded], seen[Infeasible]) < 10 {
		t.Errorf("the generator is lopsided: %v", seen)
	}
}

func summary(r Recommendation) string {
	return fmt.Sprintf("%s, %v, needs %d, grow to %d", r.Status, r.Pair, r.ReplicasNeeded, r.GrowToReplicas)
}

func TestPlanAgreesWithExhaustiveSearch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := specFrom(t, drawSpec(t))
		g, err := Plan(t.Context(), spec, PlanOptions{})
		if err != nil {
			t.Fatal(err)
		}
		s, _ := newSolver(t.Context(), spec)
		n, _ := spec.ReplicaRange()
		for _, step := range g.Steps {
			if step.FromReplicas != n || optimumByTrial(s, n).ReadSize != step.ReadSize || optimumByTrial(s, step.ToReplicas) != step.Pair ||
				g.ReadSizeCeiling > 0 && step.ReadSize > g.ReadSizeCeiling {
				t.Fatalf("wrong step %+v of %+v", step, g)
			}
			n = step.ToReplicas + 1
		}
		if n <= testLimit && (g.InfeasibleFrom != n || optimumByTrial(s, n) != Pair{}) {
			t.Fatalf("the plan stops short: %+v", g)
		}
	})
}

// Here the read size is about half the shard, so the climb creeps and takes its short cut.
func TestSizingSkipsNoAnswerWhenTheClimbIsSlow(t *testing.T) {
	spec := mustSpec(t, `{target: {mean_age: 21.5ms}, commit: {fixed: 1ms}, followers: stream, capacity: {reads_per_node: 125},
		delay: {kind: exponential, mean: 1s, shift: 40ms}, bounds: {min_replicas: 20, max_replicas: 5000}}`)
	s, _ := newSolver(t.Context(), spec)
	found := 0
	for demand := 170.0; demand < 205; demand += 0.37 {
		want := OutOfRange
		for n := 20; n <= 5000 && want < 0; n++ {
			if r, ok := s.smallestReadSize(n, 1); ok && demand*float64(r) <= 100*float64(n) {
				want = Replicas(n)
				found++
			}
		}
		if load, _ := s.load(&demand); s.leastFitting(1, load) != want {
			t.Errorf("demand %v: replicas needed = %d, want %d", demand, s.leastFitting(1, load), want)
		}
	}
	if found < 50 {
		t.Errorf("only %d demands could be met", found)
	}
}

// docs/model.md gives r ≈ (n/l)·W(l/(nλs)) for fixed l.
func TestLambertApproximationIsWithinOneOfTheReadSize(t *testing.T) {
	const leaders, slack = 5, 0.12 - 1.5*0.05
	spec := mustSpec(t, "{target: {mean_age: 120ms}, commit: {speedup: 100}, delay: {kind: exponential, mean: 1s}, bounds: {min_leaders: 5, max_leaders: 5}}")
	for _, n := range []int{20, 50, 200, 1000, 100_000} {
		x, w := leaders/(float64(n)*slack), 1.0
		for range 50 {
			w -= (w - x*math.Exp(-w)) / (1 + w)
		}
		rec, err := Solve(t.Context(), Question{Spec: spec, Replicas: n})
		if estimate := math.Ceil(float64(n) / leaders * w); err != nil || estimate < float64(rec.ReadSize) || estimate > float64(rec.ReadSize+1) {
			t.Errorf("%d replicas: read size %d, estimate %v, %v", n, rec.ReadSize, estimate, err)
		}
	}
}
