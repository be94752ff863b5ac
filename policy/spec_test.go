package policy

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
)

const paperSpec = "target: {mean_age: 120ms}\ncommit: {speedup: 100}\ndelay: {kind: exponential, mean: 1s}\n"

func TestSpellingsOfOneSpecAreTheSameSpec(t *testing.T) {
	want := mustSpec(t, paperSpec)
	for _, document := range []string{
		"\ufeff" + strings.ReplaceAll(paperSpec, "\n", "\r\n"),
		"\xff\xfe" + strings.Join(strings.Split(paperSpec, ""), "\x00") + "\x00",
		"---\n# orders\nDelay: {Mean: 1000 ms, Kind: Exponential}\nTARGET:\n  mean-age: 0.12s\ncommit: {speedup: '1e2'}\nbounds:\n---\n",
		"{\n\t\"target\": {\"mean_age\": \"120ms\"},\n\t\"commit\": {\"speedup\": 100.0},\n\t\"delay\": {\"kind\": \"exponential\", \"mean\": \"1s\", \"shift\": null}}",
		"target: {mean_age: 120ms}\ncommit: {speedup: 100}\ndelay: {<<: {kind: exponential, mean: 2s}, mean: 1s}",
	} {
		got := mustSpec(t, document)
		rec, err := Solve(t.Context(), Question{Spec: got, Replicas: 50})
		if err != nil || rec.Pair != (Pair{2, 8}) || got.sum() != want.sum() {
			t.Errorf("%q gave %v, sum %x (want %x), %v", document, rec.Pair, got.sum(), want.sum(), err)
		}
	}
	if mustSpec(t, strings.Replace(paperSpec, "120", "121", 1)).sum() == want.sum() {
		t.Error("a different target has the same sum")
	}
}

func nested(depth int) string {
	return "delay: {" + strings.Repeat("kind: mixture, parts: [{weight: 1, ", depth) +
		"kind: exponential, mean: 1s" + strings.Repeat("}]", depth) + "}"
}

var badSpecs = map[string]string{
	"target: {mean_age: 30}":                    `target.mean_age: "30" needs a unit`,
	"commit: {fixed: 1ms}\ntargt: {}":           `line 2: targt: unknown field; did you mean "target"?`,
	"{\n\"target\": {\n\"mean_age\": \"-1s\"}}": `line 3: target.mean_age: "-1" is negative`,
	`{"followers": "stream", "Followers": 1}`:   "given twice",
	"target: [":                            "not valid YAML",
	"target:\n\tmean_age: 1s":              "not tabs",
	"hello":                                `found "hello"`,
	"followers: stream\n---\nfollowers: x": "second document",
	"target: {}":                           "needs mean_age, tail or both",
	"target: {tail: {quantile: 99, age: 1s}}":                                     "such as 0.99",
	"target: {tail: {quantile: 0.9}}":                                             "target.tail.age: is required",
	"commit: {speedup: 10, per_leader: 1ms}":                                      "exactly one",
	"commit: {fixed: 1ms, base: 1ms}":                                             "exactly one",
	"commit: {speedup: .nan}":                                                     "not a number",
	"followers: streem":                                                           `did you mean "stream"?`,
	"bounds: {min_leaders: 5, max_leaders: 2}":                                    "5 is above max_leaders",
	"bounds: {max_replicas: 1000001}":                                             "limit of 1,000,000",
	"capacity: {reads_per_node: 1e400}":                                           "too large",
	"capacity: {reads_per_node: 1, max_utilization: 80}":                          "such as 0.8",
	"delay: {kind: exponential, mean: 0s}":                                        "more than zero",
	"delay: {kind: lognormal, mean: 1s}":                                          "takes median and sigma",
	"delay: {kind: samples, seconds: []}":                                         "is empty",
	"delay: {kind: rounds, seconds: [[1], [2, -1]]}":                              "delay.seconds[1][1]",
	"delay: {kind: histogram, buckets: [{le: 1s, count: 5}, {le: 2s, count: 4}]}": "cumulative",
	"delay: {kind: histogram, buckets: [{le: 2s, count: 5}, {le: 1s, count: 6}]}": "must rise",
	"delay: {kind: histogram, buckets: [{le: +Inf, count: 5}]}":                   "finite bound",
	"delay: {kind: histogram, buckets: [{le: 1s, count: 0}]}":                     "no observations",
	"delay: {kind: mixture, parts: [{weight: 1, kind: rounds, seconds: [[1]]}]}":  "cannot be part",
	"delay: &a {kind: mixture, parts: [{weight: 1, <<: *a}]}":                     "at most 4 deep",
	nested(5): "at most 4 deep",
	"delay: {kind: mixture, parts: [" + strings.Repeat("{weight: 1, kind: exponential, mean: 1s},", 129) + "]}":    "at most 128 parts",
	"delay: {kind: rounds, seconds: [&a [" + strings.Repeat("1,", 2000) + "]" + strings.Repeat(",*a", 2000) + "]}": "aliases",
}

func TestBadSpecsAreRefusedWithPlaceAndCause(t *testing.T) {
	mustSpec(t, nested(4))
	for document, want := range badSpecs {
		if _, err := ParseSpec(document); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q gave %v, want %q", document, err, want)
		}
	}
}

func TestContradictionsAreRefused(t *testing.T) {
	for document, want := range map[string]string{
		"delay: {kind: rounds, seconds: [[1]]}":      "needs followers: stream",
		"delay: {kind: pareto, scale: 1s, shape: 1}": "infinite",
		"commit: {fixed: 0s}":                        "both zero",
		"delay: {kind: samples, seconds: [0, 0, 0]}": "both zero",
	} {
		_, err := Solve(t.Context(), Question{Spec: mustSpec(t, document).Over(mustSpec(t, paperSpec)), Replicas: 5})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", document, err, want)
		}
	}
}

func TestAnswersExplainThemselves(t *testing.T) {
	for _, c := range []struct {
		spec     string
		replicas int
		demand   float64
		want     string
	}{
		{"", 50, 0, "117.9ms: 20ms commit + 10ms wait between writes + 87.86ms follower delay. Read size 7 fails: its best mean age is 134.9ms, with 3 leaders."},
		{"target: {tail: {quantile: 0.99, age: 500ms}}", 50, 0, "fails with every leader count"},
		{"bounds: {max_read_size: 7, max_leaders: 2}", 50, 0, "bounds.max_read_size binds"},
		{"bounds: {max_read_size: 5, max_leaders: 2}", 20, 0, "raise bounds.max_read_size to 6, raise bounds.max_leaders to 4, shrink to 15 replicas or relax the target"},
		{"bounds: {min_leaders: 9}", 50, 0, "lower bounds.min_leaders to 8"},
		{"write_interval: 1s", 50, 0, "shorten write_interval"},
		{"bounds: {max_leaders: 7}", 5, 0, "bounds.max_leaders is 7, above the 5 replicas"},
		{"delay: {kind: pareto, scale: 1s, shape: 9}\nbounds: {max_leaders: 1, max_read_size: 2}", 9, 0, "set followers: stream"},
		{"capacity: {reads_per_node: 125}", 50, 700, "Grow to 63 replicas to do both. Shrinking to 7 replicas does both"},
	} {
		rec, err := Solve(t.Context(), Question{mustSpec(t, c.spec).Over(mustSpec(t, paperSpec)), c.replicas, &c.demand})
		if got := rec.Reason + strings.Join(rec.Warnings, " "); err != nil || !strings.Contains(got, c.want) {
			t.Errorf("%q gave %q, %v\nwant %q", c.spec, got, err, c.want)
		}
	}
}

func FuzzSpec(f *testing.F) {
	for document := range badSpecs {
		f.Add(document)
	}
	for _, d := range delays {
		f.Add(d.fields)
	}
	f.Fuzz(func(t *testing.T, document string) {
		spec, err := ParseSpec(document)
		if err != nil {
			return
		}
		rec, err := Solve(t.Context(), Question{spec.Over(mustSpec(t, paperSpec)), 30, new(100.0)})
		if err != nil {
			return
		}
		if rec.Figures != nil && (math.IsNaN(float64(rec.TailAge)) || rec.MeanAge < rec.Commit) {
			t.Errorf("impossible figures: %+v", rec.Figures)
		}
		if again, err := ParseRecommendation(toJSON(t, rec, nil)); err != nil || !sameAdvice(rec, again) {
			t.Errorf("%+v read back as %+v, %v", rec, again, err)
		}
	})
}

// Whatever a key holds, a decision comes out that can be stored and read back.
func FuzzStoredDocuments(f *testing.F) {
	for _, seed := range []string{
		"50", "1.2e4\n", `{"leaders": 2, "read_size": 80}`,
		`{"at": "2026-01-01T00:00:00Z", "write_interval": "5ms", "observed": [{"replicas": 50, "read_size": 8, "reads": 9, "mean_age_seconds": 0, "p99_age_seconds": 1}]}`,
		`{"version": 1, "status": "ok", "replicas": 9, "leaders": 2, "read_size": 9, "mean_age_seconds": null, "pending": {"read_size": -1}}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		in := Inputs{Spec: mustSpec(t, paperSpec), Replicas: 50}
		if n, err := ParseReplicas(value); err == nil {
			in.Replicas = n
		}
		if demand, err := ParseDemand(value); err == nil {
			in.Demand = &demand
		}
		if pair, err := ParsePair(value); err == nil {
			in.Applied = &pair
		}
		if m, err := ParseMeasured(value); err == nil {
			in.Measured = &m
		}
		stored, _ := ParseRecommendation(value)
		next, err := Decide(t.Context(), State{Recommendation: stored}, in, DefaultStability(), time.Unix(1767225600, 0))
		if _, err := ParseRecommendation(toJSON(t, next.Recommendation, err)); err != nil {
			t.Error(err)
		}
	})
}

func ExampleSolve() {
	spec, _ := ParseSpec("{target: {mean_age: 120ms}, commit: {speedup: 100}, delay: {kind: exponential, mean: 1s}}")
	for _, replicas := range []int{20, 50, 200} {
		rec, _ := Solve(context.Background(), Question{Spec: spec, Replicas: replicas})
		fmt.Println(replicas, rec.Pair)
	}
	// Output:
	// 20 read size 5 with 5 leaders
	// 50 read size 8 with 2 leaders
	// 200 read size 10 with 1 leader
}
