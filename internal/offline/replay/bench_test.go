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

func opened(b *testing.B, body string) file.Text {
	saved, err := file.Open("-", strings.NewReader(body))
	must(b, err)
	return saved
}

func must(b *testing.B, err error) {
	if err != nil {
		b.Fatal(err)
	}
}

// againstATenth reports the time of a job, and its ratio to that of a tenth of the job.
func againstATenth(b *testing.B, size int, prepare func(size int) (run func())) {
	small, large := prepare(size/10), prepare(size)
	for b.Loop() {
		began := time.Now()
		small()
		tenth := time.Since(began)
		large()
		whole := time.Since(began) - tenth
		b.ReportMetric(whole.Seconds(), "s")
		b.ReportMetric(float64(whole)/float64(tenth), "x-a-tenth")
	}
}

// BenchmarkLagsOf12Hours has three replicas, of which one stalls for a second in every 12 and one in every 45.
func BenchmarkLagsOf12Hours(b *testing.B) {
	spec, err := policy.ParseSpec("{target: {mean_lag: 50ms}, routing: {}}")
	must(b, err)
	againstATenth(b, 5*int(quickRecording.Seconds()), func(rows int) func() {
		random, body := rand.New(rand.NewPCG(1, 1)), &strings.Builder{}
		body.WriteString("time_s,a_ms,b_ms,c_ms\n")
		for i := range rows {
			at := float64(i) / 5
			lag := func(stallsEvery float64) float64 {
				if stalled := math.Mod(at, stallsEvery); stalled < 1 {
					return 1000 * stalled
				}
				return 4 * random.ExpFloat64()
			}
			fmt.Fprintf(body, "%.1f,%.1f,%.1f,%.1f\n", at, lag(1e9), lag(45), lag(12))
		}
		return func() {
			lags, err := ReadLags(opened(b, body.String()), TraceOptions{}, 0)
			must(b, err)
			timeline := NewTimeline(lags)
			must(b, shard.Replay(b.Context(), lags, shard.Replaying{Spec: spec, Stability: policy.DefaultStability(), Advised: timeline.Add}))
			timeline.Report(100 * time.Millisecond)
		}
	})
}

func BenchmarkDemandOf280Days(b *testing.B) {
	spec, err := policy.ParseSpec("{target: {mean_lag: 50ms}, routing: {}, capacity: {reads_per_node: 1000}, sizing: {}}")
	must(b, err)
	againstATenth(b, 280*24*60, func(minutes int) func() {
		random, body := rand.New(rand.NewPCG(1, 1)), &strings.Builder{}
		body.WriteString("time,demand\n")
		for i := range minutes {
			fmt.Fprintf(body, "%d,%.0f\n", 1_700_000_000+60*i, 8000*(1.2+math.Sin(2*math.Pi*float64(i)/1440))*(0.9+random.Float64()/5))
		}
		return func() {
			trace, err := ReadTrace(opened(b, body.String()), TraceOptions{})
			must(b, err)
			_, err = RunSizing(b.Context(), trace, spec, policy.DefaultStability(), 0, nil)
			must(b, err)
		}
	})
}

func BenchmarkRefusing3000Columns(b *testing.B) {
	againstATenth(b, 3000, func(columns int) func() {
		body := "time_s" + strings.Repeat(",lag_ms", columns) + strings.Repeat("\n1"+strings.Repeat(",1.5", columns), 300)
		return func() {
			if _, err := ReadLags(opened(b, body), TraceOptions{}, 0); err == nil {
				b.Fatal("it was read")
			}
		}
	})
}
