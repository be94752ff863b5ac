package policy

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/freshd/freshd/model"
)

func mustSpec(t testing.TB, document string) Spec {
	t.Helper()
	spec, err := ParseSpec(document)
	if err != nil {
		t.Fatalf("%v in %s", err, document)
	}
	return spec
}

func toJSON[T any](t testing.TB, value T, err error) string {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	data, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	// Every recommendation that any test encodes also checks AppendJSON.
	if rec, ok := any(value).(Recommendation); ok {
		if fast, err := rec.AppendJSON(nil); string(fast) != string(data) || err != nil {
			t.Fatalf("AppendJSON gave %s, %v\nwant %s", fast, err, data)
		}
	}
	return string(data)
}

// The cases hold answers found by exhaustive search in a separate implementation.
func TestKnownAnswers(t *testing.T) {
	files, _ := filepath.Glob("testdata/cases/*.jsonl")
	if len(files) != 8 {
		t.Fatalf("found %d case files, want 8", len(files))
	}
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for i, line := range strings.Split(strings.TrimSpace(string(data)), "\n") {
			t.Run(filepath.Base(file)+":"+strconv.Itoa(i+1), func(t *testing.T) {
				c := gjson.Parse(line)
				match(t, "", gjson.Parse(answer(t, c)), c.Get("want"))
			})
		}
	}
}

func answer(t *testing.T, c gjson.Result) string {
	spec, count := mustSpec(t, c.Get("spec").Raw), func(name string) int { return int(c.Get(name).Int()) }
	switch c.Get("command").Str {
	case "eval":
		e, err := Evaluate(t.Context(), spec, model.Layout{Replicas: count("replicas"), Leaders: count("leaders"), ReadSize: count("read_size")})
		return toJSON(t, e, err)
	case "plan":
		g, err := Plan(t.Context(), spec, PlanOptions{MaxReplicas: count("max_replicas")})
		return toJSON(t, g, err)
	}
	q := Question{Spec: spec, Replicas: count("replicas")}
	if demand := c.Get("demand"); demand.Exists() {
		q.Demand = &demand.Num
	}
	if c.Get("command").Str == "route" {
		routing, err := Route(t.Context(), spec, q.Demand)
		return toJSON(t, routing, err)
	}
	rec, err := Solve(t.Context(), q)
	return toJSON(t, rec, err)
}

func match(t *testing.T, path string, got, want gjson.Result) {
	t.Helper()
	switch {
	case !got.Exists() || got.Type != want.Type || want.IsArray() && len(got.Array()) != len(want.Array()):
	case want.Type == gjson.JSON:
		want.ForEach(func(key, value gjson.Result) bool {
			match(t, path+"."+key.String(), got.Get(key.String()), value)
			return true
		})
		return
	case strings.HasSuffix(path, ".share") && math.Abs(got.Num-want.Num) <= 2e-6,
		strings.Contains(t.Name(), "route.jsonl") && strings.HasSuffix(path, "_seconds") && math.Abs(got.Num-want.Num) <= 1e-5*want.Num,
		strings.HasSuffix(path, "_seconds") && math.Abs(got.Num-want.Num) <= 1e-8*want.Num,
		strings.HasSuffix(path, "_probability") && math.Abs(got.Num-want.Num) <= 1e-9,
		got.String() == want.String():
		return
	}
	t.Errorf("%s = %s, want %s", path, got.Raw, want.Raw)
}

func TestRoundsPredictRealRedisWithinSixPercent(t *testing.T) {
	for _, links := range []string{"independent", "shared", "mixed"} {
		data, err := os.ReadFile("testdata/redis_" + links + ".json")
		if err != nil {
			t.Fatal(err)
		}
		// The lags in these files count from the start of each write.
		run := gjson.ParseBytes(data)
		spec := mustSpec(t, `{"commit": {"fixed": "0s"}, "followers": "stream", "write_interval": `+run.Get("write_interval").Raw+
			`, "delay": {"kind": "rounds", "seconds": `+run.Get("rounds").Raw+`}}`)
		for r := 1; r <= 4; r++ {
			e, err := Evaluate(t.Context(), spec, model.Layout{Replicas: int(run.Get("replicas").Int()), Leaders: 1, ReadSize: r})
			observed := run.Get("observed_by_read_size." + strconv.Itoa(r) + ".mean_age_seconds").Num
			if miss := float64(e.MeanAge)/observed - 1; err != nil || math.Abs(miss) > 0.06 {
				t.Errorf("%s links, read size %d: predicted %v, observed %v, %v", links, r, e.MeanAge, observed, err)
			}
		}
	}
}
