package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const routedSizing = "target: {mean_lag: 50ms}\nrouting: {}\ncapacity: {reads_per_node: 1000, max_utilization: 1}\nsizing: {}\n"

func TestSizes(t *testing.T) {
	learnt := func(demand float64) *Forecast { return &Forecast{Demand: demand, History: 100 * time.Hour} }
	for name, c := range map[string]struct {
		spec     string
		question SizeQuestion
		want     int
		says     string
	}{
		"the primary, four and a spare": {"", SizeQuestion{Demand: new(1000.0), Forecast: learnt(3500)}, 6, "rests on 4 days"},
		"an equal primary serves":       {"routing: {primary: equal}", SizeQuestion{Demand: new(1000.0), Forecast: learnt(3500)}, 5, "with 1 of them out"},
		"never the primary alone":       {"sizing: {spare: 0}", SizeQuestion{Demand: new(0.0), Forecast: learnt(0)}, 2, ""},
		"the present beats a forecast":  {"", SizeQuestion{Demand: new(7000.0), Forecast: learnt(100)}, 9, ""},
		"no history is cautious":        {"", SizeQuestion{Demand: new(2000.0)}, 5, "cautious"},
		"no demand":                     {"", SizeQuestion{Replicas: 4, Ordered: 7}, 7, "stands still"},
		"nothing known":                 {"bounds: {min_replicas: 3}", SizeQuestion{}, 3, "stands still"},
		"a missed target":               {"", SizeQuestion{Demand: new(1.0), Forecast: learnt(1), Ordered: 7, Missed: true}, 7, "a target is missed"},
		"just after an absurd sample":   {"", SizeQuestion{Demand: new(1000.0), Forecast: learnt(1e12), Ordered: 4}, 4, ""},
		"a small primary": {"{routing: {primary: equal, sizes: {p: 0.25}}, sizing: {spare: 0}, servers: [{name: p, primary: true}, {name: a, lag: 1ms}]}",
			SizeQuestion{Demand: new(1000.0), Forecast: learnt(4000)}, 5, ""},
		"past the bound": {"bounds: {max_replicas: 8}", SizeQuestion{Demand: new(1e6), Forecast: learnt(1e6)}, 8, "come nearest"},
	} {
		c.question.Spec = mustSpec(t, routedSizing)
		if c.spec != "" {
			c.question.Spec = mustSpec(t, c.spec).Over(c.question.Spec)
		}
		if got := Size(t.Context(), c.question); got.Replicas != c.want || !strings.Contains(got.Reason, c.says) {
			t.Errorf("%s: got %+v, want %d", name, got, c.want)
		}
	}
}

func TestASizeFitsThePresentDemandIfAnyDoes(t *testing.T) {
	fitting := 0
	rapid.Check(t, func(rt *rapid.T) {
		most := rapid.IntRange(2, 60).Draw(rt, "max_replicas")
		base := rapid.SampledFrom([]string{routedSizing, paperSpec + "\ncapacity: {reads_per_node: 1000}"}).Draw(rt, "spec")
		spec := specFrom(rt, fmt.Sprintf("{bounds: {max_replicas: %d}, sizing: {spare: %d}}", most, rapid.IntRange(0, 2).Draw(rt, "spare"))).Over(specFrom(rt, base))
		demand := float64(rapid.IntRange(1, 9000).Draw(rt, "demand"))
		q := SizeQuestion{
			Spec: spec, Demand: &demand, Ordered: rapid.IntRange(0, 70).Draw(rt, "ordered"), Missed: rapid.Bool().Draw(rt, "missed"),
			Forecast: &Forecast{Demand: float64(rapid.IntRange(0, 30000).Draw(rt, "forecast")), Peak: float64(rapid.IntRange(0, 30000).Draw(rt, "peak"))},
		}
		got := Size(rt.Context(), q)
		fits := func(size int) bool {
			served, err := Serves(rt.Context(), spec, size)
			return err == nil && served*(1+1e-9) >= demand
		}
		anyFits, anyAsLargeFits := false, false
		for size := 1; size <= most; size++ {
			anyFits = anyFits || fits(size)
			anyAsLargeFits = anyAsLargeFits || size >= min(q.Ordered, most) && fits(size)
		}
		if anyFits {
			fitting++
		}
		if got.Replicas < 1 || got.Replicas > most || anyFits && !fits(got.Replicas) {
			rt.Fatalf("got %+v", got)
		}
		if q.Missed && (anyAsLargeFits || !anyFits) && got.Replicas < min(q.Ordered, most) {
			rt.Fatalf("it fell to %+v while a target is missed", got)
		}
	})
	if fitting < 20 {
		t.Errorf("only %d cases had a size that fits", fitting)
	}
}

func TestOneStallNeverRaisesTheSize(t *testing.T) {
	p := player{t: t, in: Inputs{Spec: mustSpec(t, routedSizing), Replicas: 4, Demand: new(1500.0), Forecast: &Forecast{Demand: 1800, History: 100 * time.Hour}}}
	for _, line := range []string{
		"0s servers a=1 b=1 c=1", "10s live met a=1 b=300 c=1", "11s live missed a=1 b=behind c=behind", "20s live missed a=1 b=1 c=1", "10m live met a=1 b=1 c=1",
	} {
		if p.play(line); p.state.Recommendation.Sizing.Replicas != 4 {
			t.Fatalf("after %q: %+v", line, p.state.Recommendation.Sizing)
		}
	}
}

func TestASizeFromBeforeTheShardWasKnownGivesWayToItsOwn(t *testing.T) {
	p := player{t: t, in: Inputs{Spec: mustSpec(t, routedSizing)}}
	p.play("0s end")
	p.play("1s restart")
	p.play("2s replicas 20")
	p.play("3s replicas 19")
	if got := p.state.Recommendation.Sizing; got.Replicas != 20 {
		t.Errorf("got %+v", got)
	}
}
