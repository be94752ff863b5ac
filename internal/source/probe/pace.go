package probe

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// longestStride keeps a slowed probe's ejections within a second of their usual time.
const longestStride = 4

// crowd is from how many probes their own heartbeats may be what a daemon's CPU goes to.
// With fewer, slowing would mend nothing, and would delay every pause.
const crowd = 10

// pace lets a probe that is short of CPU make fewer heartbeats, and time those
// well, where it would otherwise time none.
type pace struct {
	// stride is how many intervals pass between heartbeats: a power of two.
	stride  int
	crowded bool
	// changed is when it last moved, and retry when a shorter one is next considered.
	changed, retry clock.Instant
	// lateUntil is when the probe last woke too late, and longHeldUp when by so much that it made no beats.
	lateUntil, longHeldUp clock.Instant
}

// lateness counts the heartbeats since a moment, and those that were timed too late.
func (m *machine) lateness(from clock.Instant) (late, all int) {
	recent := clock.Since(m.log.beats, from, beatCommitted)
	for _, b := range recent {
		if b.late || slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.sampleOf(b).timing == timedLate }) {
			late++
		}
	}
	return late, len(recent)
}

func tooLate(late, all int) bool { return late > 2 && late > all/5 }

func (m *machine) adjustPace(now clock.Instant) {
	p := &m.pace
	if m.intervalStated || now.Sub(max(p.changed, m.began)) < m.warmUp() {
		return
	}
	from := max(p.changed, now.Add(-2*m.warmUp()))
	// Late answers alone are the network's or the store's doing, and fewer heartbeats would not mend them.
	heldUp := p.lateUntil > from
	// The window must still hold heartbeats enough for a measurement.
	canSlow := p.crowded && p.stride < longestStride && time.Duration(2*p.stride*10*m.enough())*m.interval <= m.window
	switch {
	case heldUp && canSlow && tooLate(m.lateness(from)):
		p.stride, p.changed = 2*p.stride, now
	case p.stride == 1 || now < p.retry:
		return
	default:
		if late, _ := m.lateness(from); late == 0 {
			p.stride, p.changed = p.stride/2, now
		}
	}
	// At random, or a fleet would return all at once and be late again.
	p.retry = now.Add(m.window/4 + m.upTo(m.window/2))
}

// evenBeats returns the beats since a moment, thinned to the slowest pace among them.
// Otherwise a busy spell, which slows the probe, would count for less than its length.
func (m *machine) evenBeats(from clock.Instant) []beat {
	beats, stride := clock.Since(m.log.beats, from, beatCommitted), uint8(1)
	for _, b := range beats {
		stride = max(stride, b.stride)
	}
	if stride == 1 {
		return beats
	}
	return slices.DeleteFunc(slices.Clone(beats), func(b beat) bool { return b.turn%stride != 0 })
}
