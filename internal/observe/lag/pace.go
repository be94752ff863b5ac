package lag

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// longestStride keeps a slowed probe's ejections within a second of their usual time.
const longestStride = 4

// pace lets a probe that is short of CPU make fewer heartbeats, and time those
// well, where it would otherwise time none.
type pace struct {
	// stride is how many intervals pass between heartbeats: a power of two.
	stride int
	// changed is when it last moved, and retry when a shorter one is next considered.
	changed, retry clock.Instant
	// lateUntil is when the probe last woke too late, and longHeldUp when by so much that it made no beats.
	lateUntil, longHeldUp clock.Instant
}

// Spacing is the present time between heartbeats.
func (h *Heart) Spacing() time.Duration { return time.Duration(h.pace.stride) * h.Interval }

// NoteWaking takes how late a sleep ended. If one was late, so may everything
// else have been, and the beats made meanwhile are marked.
func (h *Heart) NoteWaking(overslept time.Duration, woke clock.Instant) {
	if overslept <= h.tolerance() {
		return
	}
	h.pace.lateUntil = max(h.pace.lateUntil, woke)
	if overslept > time.Second {
		h.pace.longHeldUp = woke
	}
	for i, b := range slices.Backward(h.log.beats) {
		if b.committed < woke.Add(-overslept) {
			break
		}
		h.log.beats[i].late = true
	}
}

// PunctualSince reports whether the probe has woken in time ever since a moment.
func (h *Heart) PunctualSince(at clock.Instant) bool { return h.pace.lateUntil < at }

// RunningLate reports whether many timings have lately been spoilt.
func (h *Heart) RunningLate(followers []*Follower, now clock.Instant) bool {
	lately := now.Add(-2 * h.WarmUp())
	return tooLate(h.lateness(followers, lately)) || h.pace.longHeldUp > lately
}

// lateness counts the heartbeats since a moment, and those that were timed too late.
func (h *Heart) lateness(followers []*Follower, from clock.Instant) (late, all int) {
	recent := clock.Since(h.log.beats, from, beatCommitted)
	for _, b := range recent {
		if b.late || slices.ContainsFunc(followers, func(f *Follower) bool { return f.sampleOf(b).timing == timedLate }) {
			late++
		}
	}
	return late, len(recent)
}

func tooLate(late, all int) bool { return late > 2 && late > all/5 }

// AdjustPace slows the heartbeats or speeds them up again. crowded says that slowing could free the CPU that is lacking.
func (h *Heart) AdjustPace(followers []*Follower, crowded bool, now clock.Instant) {
	p := &h.pace
	if h.Fixed || now.Sub(p.changed) < h.WarmUp() {
		return
	}
	from := max(p.changed, now.Add(-2*h.WarmUp()))
	// Late answers alone are the network's or the store's doing, and fewer heartbeats would not mend them.
	heldUp := p.lateUntil > from
	// The window must still hold heartbeats enough for a measurement.
	canSlow := crowded && p.stride < longestStride && time.Duration(2*p.stride*10*h.Enough())*h.Interval <= h.Window
	switch {
	case heldUp && canSlow && tooLate(h.lateness(followers, from)):
		p.stride, p.changed = 2*p.stride, now
	case p.stride == 1 || now < p.retry:
		return
	default:
		if late, _ := h.lateness(followers, from); late == 0 {
			p.stride, p.changed = p.stride/2, now
		}
	}
	// At random, or a fleet would return all at once and be late again.
	p.retry = now.Add(h.Window/4 + h.upTo(h.Window/2))
}

// evenBeats returns the beats since a moment, thinned to the slowest pace among them.
// Otherwise a busy spell, which slows the probe, would count for less than its length.
func (h *Heart) evenBeats(from clock.Instant) []beat {
	beats, stride := clock.Since(h.log.beats, from, beatCommitted), uint8(1)
	for _, b := range beats {
		stride = max(stride, b.stride)
	}
	if stride == 1 {
		return beats
	}
	even := slices.DeleteFunc(slices.Clone(beats), func(b beat) bool { return b.turn%stride != 0 })
	if len(even) < 3*h.Enough() && stride == restStride { // a rest that began soon after the start
		return beats
	}
	return even
}
