// Package ages makes real reads of several servers at once, and works out the ages that they saw. It does no I/O.
package ages

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// beatsPerRead sets how often the probe makes a real read.
const beatsPerRead = 4

// read is one real read of random servers, made at a phase after the newest
// heartbeat. missed[i] is how many heartbeats the freshest of the first i+1 lacked.
type read struct {
	at     clock.Instant
	phase  time.Duration
	missed []int
}

func readAt(r read) clock.Instant { return r.at }

// Observer makes real reads, apart from the polls that time the replicas.
type Observer struct {
	heart  *lag.Heart
	random *rand.Rand
	reads  []read
	// out is true while a read has not been answered. It was of a cluster of so many servers.
	out     bool
	servers int
	// origin is the time of turn 0. It is random, or probes that started together would read together.
	origin clock.Instant
	turn   int
}

// NewObserver returns one that has made no read.
func NewObserver(heart *lag.Heart, random *rand.Rand) *Observer {
	return &Observer{heart: heart, random: random, origin: clock.Instant(random.Int64N(int64(beatsPerRead * heart.Interval)))}
}

// Read asks several servers at the same moment, as a client with a read size would.
type Read struct {
	Addresses []string
	Due       clock.Instant
}

// Next returns a read of one server more than a read size, from among some. It is false while one is out.
func (o *Observer) Next(servers []string, readSize int, now clock.Instant) (Read, bool) {
	if o.out {
		return Read{}, false
	}
	o.random.Shuffle(len(servers), func(i, j int) { servers[i], servers[j] = servers[j], servers[i] })
	period := beatsPerRead * o.heart.Interval
	o.out, o.servers, o.turn = true, len(servers), max(o.turn, int(now.Sub(o.origin)/period))+1
	// Steps of the golden ratio cover the time between heartbeats evenly.
	_, phase := math.Modf(float64(o.turn) * math.Phi)
	due := o.origin.Add(time.Duration(o.turn)*period + time.Duration(phase*float64(o.heart.Interval)))
	return Read{servers[:min(len(servers), max(3, readSize)+1)], due}, true
}

// Answered takes the answers to the read that was out, in a cluster that now has so many servers.
func (o *Observer) Answered(answers []lag.Polled, servers int) {
	o.out = false
	quickest := slices.MinFunc(answers, func(a, b lag.Polled) int { return cmp.Compare(a.Received, b.Received) })
	o.heart.NoteWaking(quickest.Overslept, quickest.Sent)
	if !o.heart.PunctualSince(quickest.Due) || o.servers != servers {
		return
	}
	r, fewest := read{at: (quickest.Sent + quickest.Received) / 2}, math.MaxInt
	for _, got := range answers {
		missed, phase, known := o.heart.Missed(got.Reading, r.at)
		if got.Err != nil || !known {
			return
		}
		fewest = min(fewest, missed)
		r.phase, r.missed = phase, append(r.missed, fewest)
	}
	o.reads = append(clock.Since(o.reads, r.at.Add(-o.heart.Window), readAt), r)
}

// Forget drops the reads so far, as when they were of another cluster.
func (o *Observer) Forget() { o.reads = nil }

// Ages gives the ages that the reads since a moment would have had, had heartbeats
// come at the write interval for which the advice is.
func (o *Observer) Ages(from clock.Instant, commit, writeInterval time.Duration) (out []inputs.Observation) {
	const enough = 20
	reads := slices.SortedFunc(slices.Values(clock.Since(o.reads, from, readAt)), func(a, b read) int { return cmp.Compare(a.phase, b.phase) })
	system, period := model.System{CommitBase: commit.Seconds(), WriteInterval: writeInterval.Seconds()}, o.heart.Interval.Seconds()
	for size := 1; ; size++ {
		var missed []int
		var sum, squares float64
		for _, r := range reads {
			if len(r.missed) >= size {
				k := r.missed[size-1]
				missed, sum, squares = append(missed, k), sum+float64(k), squares+float64(k)*float64(k)
			}
		}
		n := float64(len(missed))
		if n < enough {
			return out
		}
		lags := model.Samples(lagsOf(missed, period))
		f := model.NewPool(context.Background(), system, []*model.Delay{&lags}).Freshness([]float64{1}, 0.99)
		out = append(out, inputs.Observation{
			ReadSize: size, Reads: len(missed), MeanAge: text.Round(f.MeanAge, 4), P99Age: text.Round(f.TailAge, 4),
			MeanError: text.Round(period*math.Sqrt(max(1, squares-sum*sum/n))/n, 2),
		})
	}
}

// lagsOf returns evenly spaced quantiles of the lag, from how many heartbeats
// reads lacked, in the order of their phases.
//
// A read that lacks k heartbeats shows that the lag passed k ages, a period apart,
// and no later one. The chance of passing an age can only fall as the age grows,
// so neighbouring ages are pooled until it does.
func lagsOf(missed []int, period float64) []float64 {
	type stretch struct{ width, passed float64 }
	var curve []stretch
	add := func(s stretch) {
		for n := len(curve); n > 0 && curve[n-1].passed/curve[n-1].width <= s.passed/s.width; n-- {
			s, curve = stretch{s.width + curve[n-1].width, s.passed + curve[n-1].passed}, curve[:n-1]
		}
		curve = append(curve, s)
	}
	// Beyond these periods, the phase adds nothing worth its cost.
	const detailed, quantiles = 32, 1000
	n, sorted := float64(len(missed)), slices.Sorted(slices.Values(missed))
	for passed := range min(detailed, sorted[len(sorted)-1]) {
		for _, k := range missed {
			add(stretch{period / n, period / n * float64(min(1, max(0, k-passed)))})
		}
	}
	for i, from := 0, detailed; i < len(sorted); i++ {
		if width := float64(sorted[i]-from) * period; width > 0 {
			add(stretch{width, width * (n - float64(i)) / n})
			from = sorted[i]
		}
	}
	lags, lag := make([]float64, quantiles), 0.0
	for i := range lags {
		for above := 1 - (float64(i)+0.5)/quantiles; len(curve) > 0 && curve[0].passed/curve[0].width > above; curve = curve[1:] {
			lag += curve[0].width
		}
		lags[i] = lag
	}
	return lags
}
