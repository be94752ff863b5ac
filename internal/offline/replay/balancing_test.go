package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/shard"
	"github.com/freshd/freshd/policy"
)

// weather says how three replicas stall: so often on average, for about so long, and apart or all at once.
type weather struct {
	every, median time.Duration
	together      bool
}

func (w weather) recording(seed uint64) *Lags {
	lags := &Lags{length: 10 * time.Minute}
	for replica := range uint64(3) {
		random := rand.New(rand.NewPCG(seed, replica))
		if w.together {
			random = rand.New(rand.NewPCG(seed, 0))
		}
		const usual = 300 * time.Microsecond
		points := []lagPoint{{0, usual}}
		for at := time.Duration(0); at < lags.length; {
			at += 100*time.Millisecond + time.Duration(float64(w.every)*random.ExpFloat64())
			length := min(time.Duration(float64(w.median)*math.Exp(random.NormFloat64())), 10*time.Second)
			points = append(points, lagPoint{at, usual}, lagPoint{at + length, length}, lagPoint{at + length + time.Millisecond, usual})
			at += length
		}
		lags.names, lags.points = append(lags.names, fmt.Sprint("db", replica)), append(lags.points, points)
	}
	return lags
}

func TestPausesHoldTheTargetInAnyWeather(t *testing.T) {
	t.Parallel()
	for name, w := range map[string]weather{
		"calm":        {every: 5 * time.Minute, median: 300 * time.Millisecond},
		"usual":       {every: 25 * time.Second, median: time.Second},
		"stormy":      {every: 8 * time.Second, median: time.Second},
		"all at once": {every: 30 * time.Second, median: time.Second, together: true},
	} {
		for _, target := range []string{"{mean_lag: 20ms}", "{tail: {quantile: 0.99, lag: 250ms}}"} {
			t.Run(name+" "+target, func(t *testing.T) {
				t.Parallel()
				spec, _ := policy.ParseSpec("{routing: {}, target: " + target + "}")
				lags := w.recording(1)
				timeline := NewTimeline(lags)
				if err := shard.Replay(t.Context(), lags, spec, policy.DefaultStability(), nil, timeline.Add); err != nil {
					t.Fatal(err)
				}
				r := timeline.Report(100 * time.Millisecond)
				got, rival := r.Freshd, r.Threshold
				mean := float64(got.MeanLag.Seconds)
				t.Logf("freshd: %v (predicted %v), budget %v, busiest %v, primary %v; the threshold: %v, %v, %v, %v",
					got.MeanLag, r.Predicted, *got.BudgetUsed, got.Busiest, got.Primary, rival.MeanLag, *rival.BudgetUsed, rival.Busiest, rival.Primary)
				if got.Status != policy.Met || got.Busiest > rival.Busiest+0.05 || got.Primary > rival.Primary+0.02 {
					t.Error("it must meet the target, and spread the reads as well as the threshold")
				}
				if math.Abs(float64(r.Predicted.Seconds)-mean) > max(0.3*mean, 0.002) {
					t.Error("the prediction must be within 30% or 2ms")
				}
			})
		}
	}
}

func TestRecordingsOfLagsReadInEitherShape(t *testing.T) {
	for saved, want := range map[string]string{
		"time_s,a_ms,b_ms\n0,0,10\n2,100,30\n":                    "50ms 20ms",
		"t;a;b\n0;0s;10ms\n1;;\n2;0,1s;30ms\n":                    "50ms 20ms",
		"time,server,lag_s\n0,a,0\n0,b,0.01\n2,a,0.1\n2,b,0.03\n": "50ms 20ms",
		"time,a,b\n0,0,10\n2,100,30\n":                            "give --unit",
		"time_s,a_ms,b_ms\n0,0,10\n":                              "at least two rows",
		"time_s,a_ms,b_ms\n0,0,10\n1,-4,10\n":                     "line 3",
		"time_s,a_ms\n0,0\n1000000,1\n":                           "from 1s to 48h",
	} {
		decoded, _ := file.FromString(saved)
		lags, err := ReadLags(decoded, TraceOptions{}, 0)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(lags.Lag(0, time.Second), lags.Lag(1, time.Second))
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q gave %s, want %s", saved, got, want)
		}
	}
}
