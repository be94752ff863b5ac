package probe

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/model"
)

// beatsPerRead sets how often the probe makes a real read.
const beatsPerRead = 3

// read is one real read of random servers, made at a phase after the newest
// heartbeat. missed[i] is how many heartbeats the freshest of the first i+1 lacked.
type read struct {
	at     clock.Instant
	phase  time.Duration
	missed []int
}

func readAt(r read) clock.Instant { return r.at }

// observer makes real reads, apart from the polls that time the replicas.
type observer struct {
	// out is true while a read has not been answered. It was of a cluster of so many servers.
	out     bool
	servers int
	// origin is the time of turn 0. It is random, or probes that started together would read together.
	origin clock.Instant
	turn   int
}

func (m *machine) planRead(now clock.Instant) {
	o, replicas := &m.observer, m.counted()
	// Until every server holds one of this probe's heartbeats, a read's age is a guess.
	unproven := slices.ContainsFunc(replicas, func(r *replica) bool { return !r.progress.proven || r.contact.state != answering })
	if o.out || unproven || !m.beating(now) || m.writer.passive || m.pace.stride > 1 {
		return
	}
	addresses := []string{m.cluster.primary.address}
	for _, r := range replicas {
		addresses = append(addresses, r.address)
	}
	m.random.Shuffle(len(addresses), func(i, j int) { addresses[i], addresses[j] = addresses[j], addresses[i] })
	period := beatsPerRead * m.interval
	o.out, o.servers, o.turn = true, len(addresses), max(o.turn, int(now.Sub(o.origin)/period))+1
	// Steps of the golden ratio cover the time between heartbeats evenly.
	_, phase := math.Modf(float64(o.turn) * math.Phi)
	size := min(len(addresses), max(3, m.advice.inUse, m.advice.readSize)+1)
	m.ask(readTogether{addresses[:size], o.origin.Add(time.Duration(o.turn)*period + time.Duration(phase*float64(m.interval)))})
}

func (m *machine) onRead(e wereRead, now clock.Instant) {
	m.observer.out = false
	quickest := slices.MinFunc(e.answers, func(a, b polled) int { return cmp.Compare(a.received, b.received) })
	m.noteWaking(quickest.overslept, quickest.sent)
	punctual := m.pace.lateUntil < quickest.due
	if r, ok := m.readOf(e.answers, (quickest.sent+quickest.received)/2); ok && punctual && m.observer.servers == len(m.counted())+1 {
		m.reads = append(clock.Since(m.reads, r.at.Add(-m.window), readAt), r)
	}
	m.planRead(now)
}

// readOf returns false if some answer says nothing of this probe's heartbeats.
func (m *machine) readOf(answers []polled, at clock.Instant) (read, bool) {
	made := len(m.log.beats) - len(clock.Since(m.log.beats, at, beatCommitted))
	if made == 0 {
		return read{}, false
	}
	newest, missed := m.log.beats[made-1], math.MaxInt
	r := read{at: at, phase: at.Sub(newest.committed)}
	for _, got := range answers {
		held, has := m.log.held(got.Position)
		if _, foreign := m.stamper.foreign(got.Reading); got.Err != nil || !has || foreign {
			return read{}, false
		}
		missed = min(missed, max(0, int((newest.committed.Sub(held.committed)+m.interval/2)/m.interval)))
		r.missed = append(r.missed, missed)
	}
	return r, true
}

// observation is the age that real reads of one size saw.
type observation struct {
	readSize, reads            int
	meanAge, p99Age, meanError float64
}

// summariseReads gives the ages that the reads would have had, had heartbeats
// come at the write interval for which the advice is.
func (m *machine) summariseReads(reads []read, commit time.Duration) (out []observation) {
	const enough = 20
	reads = slices.SortedFunc(slices.Values(reads), func(a, b read) int { return cmp.Compare(a.phase, b.phase) })
	system := model.System{CommitBase: commit.Seconds(), WriteInterval: m.writeInterval.Seconds()}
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
		lags := model.Samples(lagsOf(missed, m.interval.Seconds()))
		f := model.NewPool(context.Background(), system, []*model.Delay{&lags}).Freshness([]float64{1}, 0.99)
		out = append(out, observation{size, len(missed), f.MeanAge, f.TailAge, m.interval.Seconds() * math.Sqrt(max(1, squares-sum*sum/n)) / n})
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
