package delivered

import (
	"math"
	"time"

	"github.com/freshd/freshd/internal/history"
)

// Rates in reads a second. Monitoring makes a few on any server, which say nothing of the application.
const (
	noiseRate = 3
	thinRate  = 5
)

// steadily is for how many intervals in a row reads must go on. Fewer may be counts that a server passed on late.
const steadily = 3

// lateShare is the part of an interval's reads that may show in the next.
const lateShare = 0.4

// exposure sums up a replica's samples in an interval, each with some weight.
type exposure struct{ weight, lag, stale float64 }

func (e *exposure) add(weight float64, lag time.Duration, limits history.Limits) {
	e.weight += weight
	e.lag += weight * lag.Seconds()
	if limits.Tail > 0 && lag.Seconds() > limits.Tail {
		e.stale += weight
	}
}

// charge adds reads that met this exposure to a tally.
func (e exposure) charge(t *history.Tally, reads float64) {
	if e.weight > 0 {
		t.Reads += reads
		t.Lag += reads * e.lag / e.weight
		t.Stale += reads * e.stale / e.weight
	}
}

// exposed is one replica in an interval: while it had a share, weighted by that, and while it had none.
type exposed struct {
	address            string
	advised, unadvised exposure
	// share is its mean share.
	share float64
	// deserted is true if it was found with no session of the application. Whatever it then served was a monitor's.
	deserted bool
}

// exposures returns false if the lag of some replica that had a share is not known.
func (l *Ledger) exposures(in interval, seen Evidence) (all []exposed, known bool) {
	beats, takesHold := seen.Heart.Made(in.from, in.to), l.TakesHold(len(seen.Replicas)+1)
	for _, r := range seen.Replicas {
		e := exposed{address: r.Address, deserted: r.Deserted >= in.from}
		for _, moment := range r.Moments(in.from, in.to) {
			switch share := l.shares.mean(r.Address, takesHold, moment.At); {
			case !moment.Watched && share > 0:
				return nil, false
			case share > 0:
				e.advised.add(share, moment.Lag, l.limits)
			case moment.Watched:
				e.unadvised.add(1, moment.Lag, l.limits)
			}
		}
		e.share = e.advised.weight / float64(max(1, beats))
		all = append(all, e)
	}
	return all, beats > 0 && l.table.HasWeights()
}

// tally returns what the reads of an interval got, or false if that is not known.
func (l *Ledger) tally(in interval, seen Evidence) (history.Tally, bool) {
	all, known := l.exposures(in, seen)
	if !known {
		return history.Tally{}, false
	}
	length := in.to.Sub(in.from)
	byWeights := history.Tally{Seconds: length.Seconds()}
	replicasShare, replicasReads, counted := 0.0, 0.0, true
	for _, e := range all {
		e.advised.charge(&byWeights, e.share*length.Seconds())
		if e.deserted && e.share == 0 {
			delete(in.reads, e.address)
		}
		reads, has := in.reads[e.address]
		replicasShare += e.share
		replicasReads += reads
		counted = counted && (has || e.share == 0)
	}
	byWeights.Reads = length.Seconds()

	// The primary's counter holds reads that never went through the balancer.
	primaryReads, primaryShare := in.reads[seen.Primary], max(0, 1-replicasShare)
	if replicasShare > 1e-6 {
		primaryReads = min(primaryReads, replicasReads*primaryShare/replicasShare)
	}
	byCounters := history.Tally{Seconds: length.Seconds(), Reads: primaryReads}
	for _, e := range all {
		if a := l.servers[e.address]; a != nil {
			a.charge(&byCounters, e, in, replicasReads+primaryReads)
		}
	}
	byCounters.Counted = byCounters.Reads
	if !counted || byCounters.Reads < thinRate*length.Seconds() {
		return byWeights, true
	}
	return byCounters, true
}

// charge takes a replica's reads to have followed the advice, as far as the advice explains them.
// Any more came while it had no share: from a pool, or a balancer that does not follow.
func (a *account) charge(t *history.Tally, e exposed, in interval, allReads float64) {
	reads, expected := in.reads[e.address], e.share*allReads
	a.noteHabit(reads, expected, e.share > 0, in)
	// Chance makes some excess, and so do the reads that it got just before: a balancer hears late, and a server may count late.
	unexplained, usualExcess := reads-expected, 3*math.Sqrt(expected)+lateShare*a.expected
	if e.deserted || a.busy < steadily || e.unadvised.weight == 0 || unexplained <= usualExcess {
		unexplained = 0
	}
	a.expected = expected
	e.unadvised.charge(t, unexplained)
	e.advised.charge(t, reads-unexplained)
}

func (a *account) noteHabit(reads, expected float64, hadShare bool, in interval) {
	length := in.to.Sub(in.from)
	if reads <= noiseRate*length.Seconds() {
		a.busy, a.stray = 0, 0
		if expected > 2*noiseRate*length.Seconds() {
			a.idle += length
		}
		return
	}
	a.busy++
	a.stray++
	a.idle = 0
	if hadShare {
		a.stray = 0
	}
	if a.stray >= steadily {
		a.strayed = in.to
	}
}
