package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/policy"
)

const (
	day  = 24 * time.Hour
	week = 7 * day

	weightsSpec = "{target: {mean_lag: 1s}, routing: {primary: equal}, capacity: {reads_per_node: 1000, max_utilization: 1}, sizing: {spare: 0}}"
	paperSpec   = "{target: {mean_age: 120ms}, commit: {speedup: 100}, delay: {kind: exponential, mean: 1s}, capacity: {reads_per_node: 1000, max_utilization: 1}, sizing: {spare: 0}}"
)

// shape gives the demand at a time from the start.
type shape func(at time.Duration, random *rand.Rand) float64

func daily(at time.Duration, random *rand.Rand) float64 {
	return 8000 * (1 + 0.6*math.Sin(2*math.Pi*float64(at)/float64(day))) * (1 + 0.03*random.NormFloat64())
}

// matchDays multiplies the demand by ten for two hours every 80 hours. It takes ramp to get there, and to fall again.
func matchDays(ramp time.Duration) shape {
	return func(at time.Duration, random *rand.Rand) float64 {
		into := at % (80 * time.Hour)
		height := min(into-40*time.Hour, 42*time.Hour+2*ramp-into).Seconds() / max(ramp.Seconds(), 1)
		return daily(at, random) / 2 * (1 + 9*min(max(height, 0), 1))
	}
}

var shapes = map[string]shape{
	"daily":        daily,
	"flat":         func(_ time.Duration, random *rand.Rand) float64 { return 5400 * (1 + 0.02*random.NormFloat64()) },
	"sudden surge": matchDays(0),
	"rising surge": matchDays(time.Hour),
	"spikes": func(at time.Duration, random *rand.Rand) float64 {
		if random.IntN(150) == 0 {
			return daily(at, random) * (2 + 3*random.Float64())
		}
		return daily(at, random)
	},
	"growth": func(at time.Duration, random *rand.Rand) float64 {
		return daily(at, random) * math.Pow(1.1, float64(at)/float64(week))
	},
}

func madeUp(of shape, length time.Duration, seed uint64) (trace Trace) {
	random := rand.New(rand.NewPCG(seed, 1))
	for at := time.Duration(0); at < length; at += demand.Step {
		trace.Readings = append(trace.Readings, Reading{At: time.Unix(0, 0).Add(at), Demand: new(of(at, random))})
	}
	return trace
}

func sized(t testing.TB, trace Trace, document string, warmUp time.Duration) *SizingReport {
	t.Helper()
	spec, err := policy.ParseSpec(document)
	if err != nil {
		t.Fatal(err)
	}
	report, err := RunSizing(t.Context(), trace, spec, policy.DefaultStability(), warmUp, nil)
	if err != nil {
		t.Fatal(err)
	}
	return report.Sizing
}

func orders(r *SizingReport) (sizes []int) {
	for _, m := range r.Moments {
		sizes = append(sizes, int(m.Ordered))
	}
	return sizes
}

func TestTheSizeHoldsTheRiskAtTheCostOfATunedHPA(t *testing.T) {
	t.Parallel()
	for name, of := range shapes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := sized(t, madeUp(of, 3*week, 1), weightsSpec, week)
			resizes, cost := float64(r.Resizes)/14, r.ReplicaHours/r.TunedHPA.ReplicaHours
			figures := fmt.Sprintf("short %.2f%% of the time, with %.1f resizes a day, at %.3f times the cost of %+v", 100*r.ShortRatio, resizes, cost, *r.TunedHPA)
			if t.Log(figures); r.ShortRatio > 0.015 || resizes > 48 || cost > 1.15 {
				t.Fail()
			}
		})
	}
}

func TestTheRiskHoldsWhereTheReadSizeGrowsWithTheShard(t *testing.T) {
	t.Parallel()
	trace := madeUp(daily, 12*day, 2)
	r := sized(t, trace, paperSpec, week)
	if sizes := orders(r)[week/demand.Step:]; r.ShortRatio > 0.015 || slices.Max(sizes) > 8*slices.Min(sizes) {
		t.Errorf("it is short %.2f%% of the time, between %d and %d replicas", 100*r.ShortRatio, slices.Min(sizes), slices.Max(sizes))
	}
	r = sized(t, trace, strings.Replace(paperSpec, "sizing:", "bounds: {max_replicas: 100}, sizing:", 1), week)
	if sizes := orders(r)[week/demand.Step:]; slices.Max(sizes) > 8*slices.Min(sizes) {
		t.Errorf("with peaks beyond the bound, it swings between %d and %d replicas", slices.Min(sizes), slices.Max(sizes))
	}
}

func TestASizeNeverDependsOnLaterRows(t *testing.T) {
	t.Parallel()
	for name, of := range shapes {
		trace := madeUp(of, 3*day, 3)
		whole := orders(sized(t, trace, weightsSpec, 0))
		cut := len(whole) - 1 - rand.New(rand.NewPCG(uint64(len(name)), 1)).IntN(len(whole)/4)
		trace.Readings = trace.Readings[:cut]
		if part := orders(sized(t, trace, weightsSpec, 0)); !slices.Equal(part, whole[:cut]) {
			t.Errorf("%s: without the rows from %d on, the sizes before differ", name, cut)
		}
	}
}

func TestAnAbsurdSampleOrOneSurgeIsSoonForgotten(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		options string
		steps   int
		// The demand is multiplied by factor, and the size three days later by at most remains.
		factor, remains float64
	}{
		"an absurd sample":           {"", 1, 1e6, 1.3},
		"a surge of three hours":     {"", 36, 10, 1.3},
		"that surge at a small risk": {"risk: 0.0002, ", 36, 10, 1.6},
		"that surge at a long lead":  {"lead_time: 4h, ", 36, 10, 1.6},
	} {
		spec := strings.Replace(weightsSpec, "spare:", c.options+"spare:", 1)
		trace, first, later := madeUp(daily, 7*day, 4), int(3*day/demand.Step), int(6*day/demand.Step)
		usual := slices.Max(orders(sized(t, trace, spec, 0))[later:])
		for _, r := range trace.Readings[first : first+c.steps] {
			*r.Demand *= c.factor
		}
		if most := slices.Max(orders(sized(t, trace, spec, 0))[later:]); float64(most) > c.remains*float64(usual) {
			t.Errorf("three days after %s it orders up to %d replicas, and without it %d", name, most, usual)
		}
	}
}

func TestAGapInTheDemandLeavesTheSizeStanding(t *testing.T) {
	t.Parallel()
	trace, first, last := madeUp(daily, 4*day, 5), 900, 1000
	for i := first; i < last; i++ {
		trace.Readings[i].Demand = nil
	}
	if during := orders(sized(t, trace, weightsSpec, 0))[first-1 : last]; len(slices.Compact(during)) != 1 {
		t.Errorf("it ordered %v", during)
	}
}

// BenchmarkSizing reports how much longer ten times the trace takes. Both are past the four weeks in which the history grows.
