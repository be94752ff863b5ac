package policy

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const native = "commit: {fixed: 1ms}\nwrite_interval: 20ms\nfollowers: stream\n"

// routeLine plays a transcript's "TIME servers a=8 b=300 d=warming", which is a
// probe's measurement of a primary p and those replicas, with their lags in ms.
func routeLine(p *player, now time.Time, words []string) {
	items := []string{"{name: p, primary: true}"}
	for _, word := range words {
		name, value, _ := strings.Cut(word, "=")
		if lag, err := strconv.ParseFloat(value, 64); err == nil {
			items = append(items, fmt.Sprintf("{name: %s, lag: %vms, delay: {kind: samples, seconds: [%v]}}", name, lag, lag/1000))
		} else {
			items = append(items, fmt.Sprintf("{name: %s, state: %s}", name, value))
		}
	}
	m, err := ParseMeasured("at: " + now.Format(time.RFC3339) + "\n" + native + "servers: [" + strings.Join(items, ", ") + "]")
	if err != nil {
		p.t.Fatal(err)
	}
	p.in.Measured, p.in.Live = &m, nil
}

// liveLine plays what a probe sees now: each replica's state, or its lag in milliseconds.
func liveLine(p *player, outcome Outcome, words []string) {
	p.in.Live = &Live{Servers: []LiveServer{{Name: "p", Primary: true, State: Serving}}, Delivered: &Delivered{Status: outcome, BudgetUsed: new(map[Outcome]float64{Met: 0.5, Missed: 3}[outcome])}}
	for _, word := range words {
		name, value, _ := strings.Cut(word, "=")
		s := LiveServer{Name: name, State: ServerState(value), Lag: 2}
		if lag, err := strconv.ParseFloat(value, 64); err == nil {
			s.State, s.Lag = Serving, Seconds(lag-1)/1000
		}
		p.in.Live.Servers = append(p.in.Live.Servers, s)
	}
}

func describeRouting(r *Routing) string {
	out := string(r.Status)
	for _, s := range r.Servers {
		out += fmt.Sprintf(" %s=%d", s.Name, s.Weight)
		if s.State != Serving {
			out += "(" + string(s.State) + ")"
		} else if s.Paused {
			out += "(paused)"
		}
	}
	out += " lag=" + r.MeanLag.String()
	if !r.PendingSince.IsZero() {
		out += fmt.Sprint(" pending since ", r.PendingSince.Sub(epoch))
	}
	return out
}

func TestReadsAlwaysHaveSomewhereToGo(t *testing.T) {
	seen := map[Status]int{}
	rapid.Check(t, func(rt *rapid.T) {
		states := rapid.SampledFrom([]ServerState{Serving, Serving, Serving, Warming, Behind, Unavailable})
		most := rapid.SampledFrom([]float64{0, 0.3, 1}).Draw(rt, "max_primary_share")
		items, usable := []string{"{name: p, primary: true}"}, most > 0
		for i := range rapid.IntRange(0, 6).Draw(rt, "replicas") {
			state := states.Draw(rt, "state")
			usable = usable || state == Serving || state == Behind
			items = append(items, fmt.Sprintf("{name: r%d, state: %s, delay: {kind: pareto, scale: %dms, shape: %v}}", i, state,
				rapid.IntRange(1, 300).Draw(rt, "scale"), rapid.SampledFrom([]float64{0.9, 1.5, 4}).Draw(rt, "shape")))
		}
		spec := specFrom(rt, fmt.Sprintf("%starget: {mean_lag: 50ms, tail: {quantile: 0.9, age: 200ms}}\ncapacity: {reads_per_node: 100}\nrouting: {max_primary_share: %v}\nservers: [%s]",
			native, most, strings.Join(items, ", ")))
		demand := float64(rapid.IntRange(0, 400).Draw(rt, "demand"))
		r, err := Route(rt.Context(), spec, &demand)
		if seen[r.Status]++; err != nil || r.HasWeights() != usable || !usable && r.Status != Infeasible {
			rt.Fatalf("got %s", toJSON(t, r, err))
		}
		total := 0.0
		for _, s := range r.Servers {
			total += s.Share
			if s.Share > 0 && (s.State == Warming || s.State == Unavailable) || r.Status == OK && (s.Share*demand > 80.001 || s.Primary && s.Share > most+1e-9) {
				rt.Fatalf("got %s", toJSON(t, r, err))
			}
		}
		if usable && math.Abs(total-1) > 1e-8 || r.Status == OK && (r.MeanLag.Seconds > 0.0500001 || r.TailAge.Seconds > 0.200001) {
			rt.Fatalf("got %s", toJSON(t, r, err))
		}
	})
	if min(seen[OK], seen[Overloaded], seen[Infeasible]) < 5 {
		t.Errorf("the cases exercise too little: %v", seen)
	}
}

func TestNoiseMovesNoWeightAndNeitherDoesARestart(t *testing.T) {
	rng, p := rand.New(rand.NewPCG(1, 1)), player{t: t, in: Inputs{Spec: mustSpec(t, "target: {mean_lag: 50ms}")}}
	weights := map[string]bool{}
	for i := range 360 {
		now := epoch.Add(time.Duration(i) * 10 * time.Second)
		noisy := func(lag float64) float64 { return lag * (1 + 0.08*(rng.Float64()-0.5)) }
		routeLine(&p, now, strings.Fields(fmt.Sprintf("a=%f b=%f c=%f", noisy(10), noisy(40), noisy(300))))
		if i%7 == 6 {
			p.state = restarted(t, p.state)
		}
		p.decide(now)
		weights[strings.Split(describeRouting(p.state.Recommendation.Routing), " lag")[0]] = true
	}
	if len(weights) != 1 {
		t.Errorf("an hour of noise gave %v", weights)
	}
}

func TestTheReasonsNameTheSlowServer(t *testing.T) {
	rec, err := Solve(t.Context(), Question{Replicas: 4, Spec: mustSpec(t, native+`target: {mean_lag: 50ms}
delay: {kind: rounds, seconds: [[0.001, 0.001, 0.3]]}
bounds: {max_read_size: 1}
servers: [{name: p, primary: true}, {name: a, lag: 1ms}, {name: b, lag: 1ms}, {name: far, lag: 300ms}]`)})
	if err != nil || !strings.Contains(rec.Reason, "One server is the cause: far lags by 300ms") || strings.Contains(rec.Reason, "leader") || strings.Contains(rec.Reason, "shrink to 1 ") {
		t.Errorf("the pair's reason is %q, %v", rec.Reason, err)
	}
	if want := "far lags by 300ms on average, and takes 14.7% of the reads in place of 33.3%. Spread by size over the replicas, reads would have a mean lag of 100.7ms."; !strings.Contains(rec.Routing.Reason, want) {
		t.Errorf("the weights' reason is %q", rec.Routing.Reason)
	}
}

func TestATargetInsideTheIntervalEarnsAWarning(t *testing.T) {
	rng, rounds := rand.New(rand.NewPCG(1, 1)), []string{}
	for range 400 {
		rounds = append(rounds, fmt.Sprintf("[%.4f]", 0.04*rng.ExpFloat64()))
	}
	for given, warnings := range map[[2]string]int{{"21.5ms", "0s"}: 1, {"30ms", "0s"}: 0, {"30ms", "20ms"}: 1} {
		target, resolution := given[0], given[1]
		m, err := ParseMeasured("at: 2026-01-01T00:00:00Z\nresolution: " + resolution + "\n" + native + "delay: {kind: rounds, seconds: [" + strings.Join(rounds, ", ") + "]}")
		state, _ := Decide(t.Context(), State{}, Inputs{Spec: mustSpec(t, "target: {mean_lag: "+target+"}"), Measured: &m, Replicas: 2}, DefaultStability(), epoch)
		rec := state.Recommendation
		if i := rec.Interval; err != nil || i == nil || i.MeanLag[0] >= rec.Follower || i.MeanLag[1] <= rec.Follower || len(rec.Warnings) != warnings {
			t.Errorf("at %s: %s", target, toJSON(t, rec, err))
		}
	}
}

func TestBadRoutingIsRefusedWithItsPlace(t *testing.T) {
	const two = "servers: [{name: p, primary: true}, {name: a, lag: 1ms}]\n"
	for document, want := range map[string]string{
		"servers: [{name: a}]": "servers[0]: needs a delay",
		"servers: [{name: a, primary: true}, {name: b, primary: true}]": "servers[1]: only one",
		"servers: [{name: a, lag: 1s}, {name: a, lag: 1s}]":             "given twice",
		`servers: [{name: "a\nb", lag: 1s}]`:                            "cannot be shown",
		"servers: [{name: a, delay: {kind: rounds, seconds: [[1]]}}]":   "cannot be one server's",
		"routing: {sizes: {a: 0}}":                                      "routing.sizes.a",
		"target: {mean_lag: 1s}\ncommit: {per_leader: 1s}\n" + two:      "routing needs commit.fixed",
		"target: {mean_lag: 1s}\ncommit: {fixed: 1s}\n" + two:           "followers: stream",
		native + "target: {mean_lag: 1s}":                               "no servers",
	} {
		spec, err := ParseSpec(document)
		if err == nil {
			_, err = Route(t.Context(), spec, nil)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", document, err, want)
		}
	}
}

// BenchmarkShares sets a whole answer for 256 servers against one for 8, with both targets and the caps binding.
func BenchmarkShares(b *testing.B) {
	cost := func(count int) float64 {
		rng, items := rand.New(rand.NewPCG(1, 1)), []string{"{name: p, primary: true}"}
		for i := range count - 1 {
			delay := fmt.Sprintf("{kind: exponential, mean: 1ms, shift: %.1fms}", 30+40*rng.Float64())
			if i%2 == 0 {
				delay = fmt.Sprintf("{kind: lognormal, median: %.1fms, sigma: 1.4}", 2+10*rng.Float64())
			}
			items = append(items, fmt.Sprintf("{name: r%d, delay: %s}", i, delay))
		}
		spec := mustSpec(b, native+"target: {mean_lag: 33ms, tail: {quantile: 0.99, lag: 150ms}}\ncapacity: {reads_per_node: 1000}\nservers: ["+strings.Join(items, ", ")+"]")
		const repeats = 50
		began := time.Now()
		for range repeats {
			if r, err := Route(b.Context(), spec, new(500*float64(count))); err != nil || r.Status != OK {
				b.Fatal(r.Reason, err)
			}
		}
		return time.Since(began).Seconds() / repeats
	}
	for b.Loop() {
		small, large := cost(8), cost(256)
		b.ReportMetric(large*1e3, "256-ms")
		b.ReportMetric(large/small, "x-8")
	}
}

func TestWhatTheSharesCannotShowIsSaid(t *testing.T) {
	var slow string
	for i := range 20 {
		slow += fmt.Sprintf(", {name: s%d, lag: 900ms}", i)
	}
	for servers, want := range map[string]string{", {name: b, state: behind}": "an infinite mean lag", slow: "too coarse"} {
		spec, err := ParseSpec("{commit: {fixed: 1ms}, followers: stream, target: {mean_lag: 50ms}, capacity: {reads_per_node: 1000}, servers: [{name: p, primary: true}, {name: a, lag: 8ms}" + servers + "]}")
		if err != nil {
			t.Fatal(err)
		}
		if r, err := Route(t.Context(), spec, new(1660.0)); err != nil || !strings.Contains(fmt.Sprint(r.Reason, r.Warnings), want) {
			t.Errorf("got %q with %q, %v; want %q", r.Reason, r.Warnings, err, want)
		}
	}
}
