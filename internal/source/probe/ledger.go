package probe

import (
	"math"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/policy"
)

// ledger works out what reads really got: each replica's lag, weighted by the reads that it served.
type ledger struct {
	book *history.Book
	// counted is when the counters were last read, and open the interval that then ended. It is
	// entered one interval later, by when its heartbeats have been timed.
	counted clock.Instant
	open    *interval
	servers map[string]*account
	// entered sums what has gone into the book since the last report.
	entered history.Tally
	// urgent is true when the book holds news that should not wait for its usual write.
	urgent bool
	// shown is what is published, since shownAt. It is held steady, as each change is a write.
	shown   *policy.Delivered
	shownAt time.Time
	// outdated is true once the targets have changed since.
	outdated bool
}

// interval is the time between two readings of the counters, with each server's reads in it.
type interval struct {
	from, to clock.Instant
	// reads lacks a server whose count is not known.
	reads map[string]float64
}

// account is what the ledger remembers of one server.
type account struct {
	identity string
	primary  bool
	// total is the most reads that it has been seen to have served, the probe's own aside.
	total int64
	// busy counts the intervals in a row in which it served reads, and stray those in which it did so with no weight.
	busy, stray int
	// expected is how many reads its share explained in the last interval.
	expected float64
	// idle is for how long it has had a weight and served none.
	idle time.Duration
	// strayed is when it was last found to serve reads with no weight.
	strayed clock.Instant
}

// Rates in reads a second. Monitoring makes a few on any server, which say nothing of the application.
const (
	noiseRate = 3
	thinRate  = 5
)

// steadily is for how many intervals in a row reads must go on. Fewer may be counts that a server passed on late.
const steadily = 3

// lateShare is the part of an interval's reads that may show in the next.
const lateShare = 0.4

func newLedger(book *history.Book) ledger {
	if book == nil {
		book = &history.Book{}
	}
	return ledger{book: book, counted: clock.LongAgo, servers: map[string]*account{}}
}

func (l *ledger) enter(at time.Time, t history.Tally) {
	l.book.Record(at, t)
	l.entered.Add(t, 1)
}

func (l *ledger) noteChanges(before, after *policy.Routing, at time.Time) {
	events, pauses := history.Changes(before, after, at)
	t := history.Tally{Pauses: float64(pauses)}
	for _, e := range events {
		if e.Kind == history.Ejected {
			t.Ejections++
		}
	}
	if t != (history.Tally{}) {
		l.enter(at, t)
	}
	l.book.Note(events...)
	l.urgent = l.urgent || len(events) > 0
}

// account reads the counters about once a second, and enters the interval before.
func (m *machine) account(now clock.Instant) {
	l := &m.ledger
	if now.Sub(l.counted) < time.Second {
		return
	}
	if l.open != nil {
		if t, measured := m.tally(*l.open); measured {
			l.enter(m.wall(l.open.to), t)
		}
	}
	reads := m.readCounters()
	l.open = nil
	if m.failure(now) == nil && now.Sub(l.counted) < unmeasuredAfter {
		l.open = &interval{l.counted, now, reads}
	}
	l.counted = now
	if m.advice.routing != nil {
		l.show(l.book.Delivered(m.advice.limits, m.wall(now)), m.wall(now))
	}
}

// readCounters returns the reads that each server has served since the last call.
func (m *machine) readCounters() map[string]float64 {
	reads := map[string]float64{}
	for address := range m.ledger.servers {
		if m.roster.servers[address] == nil {
			delete(m.ledger.servers, address)
		}
	}
	for address, s := range m.roster.servers {
		total, a := s.Reads-s.NotDemand, m.ledger.servers[address]
		// The probe's own reads may be counted a moment before the server counts them. A greater fall is a reset.
		const reset = 1000
		switch {
		case s.Err != nil || s.Uncounted != "" || s.answered < m.roster.began:
			delete(m.ledger.servers, address)
		case a == nil || a.identity != s.Identity || a.primary != s.Primary || total < a.total-reset:
			m.ledger.servers[address] = &account{identity: s.Identity, primary: s.Primary, total: total, strayed: clock.LongAgo}
		default:
			reads[address] = float64(max(0, total-a.total))
			a.total = max(a.total, total)
		}
	}
	return reads
}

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
}

// exposures returns false if the lag of some replica that had a share is not known.
func (m *machine) exposures(in interval) (all []exposed, known bool) {
	beats := clock.Since(m.log.beats, in.from+1, beatCommitted)
	beats = beats[:len(beats)-len(clock.Since(beats, in.to+1, beatCommitted))]
	for _, r := range m.replicas {
		e := exposed{address: r.address}
		for _, b := range beats {
			s := r.sampleOf(b)
			lag, known := m.lagMet(r, s)
			switch {
			case !s.watched && s.share > 0:
				return nil, false
			case !known: // the probe ran late, or the heartbeat is still on its usual way
				lag = r.usual
			}
			if s.share > 0 {
				e.advised.add(float64(s.share), lag, m.advice.limits)
			} else if s.watched {
				e.unadvised.add(1, lag, m.advice.limits)
			}
		}
		e.share = e.advised.weight / float64(max(1, len(beats)))
		all = append(all, e)
	}
	return all, len(beats) > 0 && m.inForce.routing.HasWeights()
}

// tally returns what the reads of an interval got, or false if that is not known.
func (m *machine) tally(in interval) (history.Tally, bool) {
	all, known := m.exposures(in)
	if !known {
		return history.Tally{}, false
	}
	length := in.to.Sub(in.from)
	byWeights := history.Tally{Seconds: length.Seconds()}
	replicasShare, replicasReads, counted := 0.0, 0.0, true
	for _, e := range all {
		e.advised.charge(&byWeights, e.share*length.Seconds())
		reads, has := in.reads[e.address]
		replicasShare, replicasReads = replicasShare+e.share, replicasReads+reads
		counted = counted && (has || e.share == 0)
	}
	byWeights.Reads = length.Seconds()

	// The primary's counter holds reads that never went through the balancer.
	primaryReads, primaryShare := in.reads[m.cluster.primary.address], max(0, 1-replicasShare)
	if replicasShare > 1e-6 {
		primaryReads = min(primaryReads, replicasReads*primaryShare/replicasShare)
	}
	byCounters := history.Tally{Seconds: length.Seconds(), Reads: primaryReads}
	for _, e := range all {
		m.chargeReplica(&byCounters, e, in, replicasReads+primaryReads)
	}
	byCounters.Counted = byCounters.Reads
	if !counted || byCounters.Reads < thinRate*length.Seconds() {
		return byWeights, true
	}
	return byCounters, true
}

// chargeReplica takes a replica's reads to have followed the advice, as far as the advice explains them.
// Any more came while it had no share: from a pool, or a balancer that does not follow.
func (m *machine) chargeReplica(t *history.Tally, e exposed, in interval, allReads float64) {
	a, reads, length := m.ledger.servers[e.address], in.reads[e.address], in.to.Sub(in.from)
	if a == nil {
		return
	}
	serves, expected := reads > noiseRate*length.Seconds(), e.share*allReads
	a.busy, a.stray = (a.busy+1)*one(serves), (a.stray+1)*one(serves && e.share == 0)
	if a.stray >= steadily {
		a.strayed = in.to
	}
	if serves {
		a.idle = 0
	} else if expected > 2*noiseRate*length.Seconds() {
		a.idle += length
	}
	// Chance makes some excess, and so do the reads that it got just before: a balancer hears late, and a server may count late.
	unexplained, usualExcess := reads-expected, 3*math.Sqrt(expected)+lateShare*a.expected
	if a.busy < steadily || e.unadvised.weight == 0 || unexplained <= usualExcess {
		unexplained = 0
	}
	a.expected = expected
	e.unadvised.charge(t, unexplained)
	e.advised.charge(t, reads-unexplained)
}

func one(so bool) int {
	if so {
		return 1
	}
	return 0
}

// show publishes new figures once they have really moved.
func (l *ledger) show(d policy.Delivered, now time.Time) {
	if l.shown != nil && d.Status == l.shown.Status && !l.outdated {
		far := func(a, b, least float64) bool { return math.Abs(a-b) > max(least, 0.2*min(a, b)) }
		moved := d.MeanLag.Known != l.shown.MeanLag.Known || (d.BudgetUsed == nil) != (l.shown.BudgetUsed == nil) ||
			far(float64(d.MeanLag.Seconds), float64(l.shown.MeanLag.Seconds), 0.001) ||
			d.BudgetUsed != nil && far(*d.BudgetUsed, *l.shown.BudgetUsed, 0.05)
		if !moved && (d.Basis == l.shown.Basis || now.Sub(l.shownAt) < 10*time.Second) {
			return
		}
	}
	l.urgent = l.urgent || l.shown != nil && d.Status != l.shown.Status
	l.shown, l.shownAt, l.outdated = &d, now, false
}

// strayWarnings names the replicas whose reads do not follow their weights.
func (m *machine) strayWarnings(now clock.Instant) (warnings []string) {
	if !m.advice.byWeights() {
		return nil
	}
	// The cause of a miss is named for as long as the miss counts.
	remembered := unmeasuredAfter
	if d := m.ledger.shown; d != nil && d.Status == policy.Missed {
		remembered = history.Window
	}
	for _, r := range m.replicas {
		switch a := m.ledger.servers[r.address]; {
		case a == nil:
		case now.Sub(a.strayed) < remembered:
			warnings = append(warnings, m.label(r.address)+" has served reads while it had no weight. Most likely a pool keeps its connections there; or else the balancer does not follow freshd, or clients go around it.")
		case a.idle > 30*time.Second && m.advice.share(r.address) > 0:
			warnings = append(warnings, m.label(r.address)+" has a weight but serves no reads. Most likely the balancer has it drained or does not list it; or else a pool has no connection there.")
		}
	}
	return warnings
}
