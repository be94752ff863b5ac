package lag

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// Write asks for a heartbeat.
type Write struct {
	Address string
	Due     clock.Instant
	store.Heartbeat
}

// Written is what came of a Write.
type Written struct {
	Write
	store.Mark
	store.Fault
	Woke, Received clock.Instant
	// Abandoned is true if it failed because the probe gave it up.
	Abandoned bool
	// Jostled is true if the probe was busy with a survey or its logins meanwhile.
	Jostled bool
}

// Heart is one probe's heartbeats. Only one write is ever out: a commit that
// waits for a replica keeps its connection even if the client gives up on it.
type Heart struct {
	Timing
	random   *rand.Rand
	stamper  stamper
	log      beatLog
	pace     pace
	sounding sounding
	rest     rest
	// confirmation is nil while heartbeats commit as the application's writes do.
	confirmation *Confirmation

	// out is the write that has not been answered, or nil.
	out *Write
	// fault is that of the last write, and succeeded when one last did.
	fault     store.Fault
	succeeded clock.Instant
	// moved is when the primary last changed or restarted.
	moved clock.Instant
	// passive is true while the application's own writes stand in for heartbeats.
	passive bool
	// manyStreams is as in the last Mark.
	manyStreams bool
	// origin is the time of turn 0. A random one keeps many probes from all waking at once.
	origin clock.Instant
	// evicted is when the primary was last found without the heartbeat, and sought when that was looked into.
	evicted, sought clock.Instant
}

// NewHeart returns one that has made no beat.
func NewHeart(t Timing, random *rand.Rand) *Heart {
	h := &Heart{Timing: t, random: random, stamper: newStamper(random), evicted: clock.LongAgo, sought: clock.LongAgo}
	h.pace = pace{stride: 1, lateUntil: clock.LongAgo, longHeldUp: clock.LongAgo}
	h.rest = rest{ended: clock.LongAgo, sampled: clock.LongAgo, asked: clock.LongAgo}
	h.origin = clock.Instant(-h.upTo(longestStride * t.Interval))
	return h
}

// upTo returns a random time below a limit.
func (h *Heart) upTo(limit time.Duration) time.Duration {
	return time.Duration(h.random.Int64N(int64(limit)))
}

// Next returns the next heartbeat, due no sooner than a moment. It is false while one is out, or a check comes first.
func (h *Heart) Next(primary, partner string, earliest clock.Instant, wall clock.Wall) (Write, bool) {
	if !h.rest.resting {
		period := h.Spacing()
		return h.At(h.origin.Add((earliest.Sub(h.origin)/period+1)*period), primary, partner, wall)
	}
	if due, beats := h.nextSlot(earliest); beats && !h.rest.out && h.out == nil {
		h.rest.sampled = due
		return h.At(due, primary, partner, wall)
	}
	return Write{}, false
}

// At returns a heartbeat that is due at a moment. It is false while one is out.
func (h *Heart) At(due clock.Instant, primary, partner string, wall clock.Wall) (Write, bool) {
	if h.out != nil {
		return Write{}, false
	}
	h.out = &Write{primary, due, store.Heartbeat{Stamp: h.stamper.next(wall.Time(due)), Partner: partner, Alone: h.confirmation != nil}}
	return *h.out, true
}

// place returns the turn of a heartbeat, and the stride that it stands for.
func (h *Heart) place(due clock.Instant) (turn, stride uint8) {
	since := due.Sub(h.origin)
	switch {
	case due == h.rest.sampled:
		return 0, restStride
	case since%h.Interval != 0: // an odd turn is the first to be thinned out
		return 1, uint8(h.pace.stride)
	}
	return uint8(since / h.Interval % restStride), uint8(h.pace.stride)
}

// Written takes the answer to the write that was out, and reports whether it made a beat.
// One that was not for the present primary says nothing.
func (h *Heart) Written(w Written, primary string) (made bool) {
	h.out = nil
	h.NoteWaking(w.Woke.Sub(w.Due), w.Woke)
	if w.Abandoned || w.Address != primary {
		return false
	}
	h.fault = w.Fault
	if w.Err != nil {
		return false
	}
	distance := min(h.Distance(), w.Received.Sub(w.Woke))
	h.succeeded, h.passive = w.Received.Add(-w.Ago-distance/2), w.Passive
	if w.Position == 0 {
		return false
	}
	h.manyStreams = w.ManyStreams
	turn, stride := h.place(w.Due)
	sent := w.Woke
	if w.Passive { // the application's own write may have been confirmed before others were flushed
		sent = clock.LongAgo
	}
	astray := h.sounding.noteLead(h.succeeded.Sub(w.Due), h.Resolution)
	h.log.add(beat{
		position: w.Position, commit: max(0, w.Commit-distance), due: w.Due, committed: h.succeeded, sent: sent,
		late: h.pace.lateUntil > w.Due, waited: w.Waited, jostled: w.Jostled, astray: astray, turn: turn, stride: stride,
	}, h.Window)
	return true
}

// Moved notes that the primary has changed or restarted. It reports whether a write is out, which should be given up.
func (h *Heart) Moved(now clock.Instant) (abandon bool) {
	h.fault, h.moved = store.Fault{}, now
	h.sounding.trips, h.sounding.leads = nil, nil
	h.wake(now)
	return h.out != nil
}

// Watermark returns when the newest beat or check that the present primary has answered was sent, or clock.LongAgo.
func (h *Heart) Watermark() clock.Instant {
	if len(h.log.beats) == 0 {
		return clock.LongAgo
	}
	return h.ofThisPrimary(max(h.log.newest().sent, h.rest.asked))
}

// Passive reports whether the application's own writes stand in for heartbeats. They give no watermark.
func (h *Heart) Passive() bool { return h.passive }

// Overtakes reports whether a heartbeat can overtake an earlier write on a replica with some order.
func (h *Heart) Overtakes(order store.Order) bool {
	return order == store.AnyOrder || order == store.ByStream && h.manyStreams
}

// Position returns that of the newest beat, or 0.
func (h *Heart) Position() store.Position {
	if len(h.log.beats) == 0 {
		return 0
	}
	return h.log.newest().position
}

func (h *Heart) ofThisPrimary(sent clock.Instant) clock.Instant {
	if sent < h.moved {
		return clock.LongAgo
	}
	return sent
}

// OutSince reports whether a write is out that fell due at or after a moment, and is overdue.
func (h *Heart) OutSince(from, now clock.Instant) bool {
	return h.out != nil && h.out.Due >= from && now.Sub(h.out.Due) > h.Interval
}

// abandonAfter is how long a write may wait before its connection is taken to be dead.
const abandonAfter = 10 * time.Minute

// Overdue reports whether the write that is out should be given up.
func (h *Heart) Overdue(now clock.Instant) bool {
	return h.out != nil && now.Sub(h.out.Due) > abandonAfter
}

var errCommitWaits = errors.New("its commit has not returned, as when a synchronous replica is away")

// Failure returns why heartbeats are not being made, if they are not.
func (h *Heart) Failure(now clock.Instant) error {
	if h.out != nil && now.Sub(h.out.Due) > store.CallTimeout && h.fault.Err == nil {
		return errCommitWaits
	}
	return h.fault.Err
}

// FoundDown reports whether the last write met no primary that serves.
func (h *Heart) FoundDown() bool { return h.fault.Err != nil && !h.fault.TurnedAway() }

// Succeeded returns when a write last did.
func (h *Heart) Succeeded() clock.Instant { return h.succeeded }

// Beating reports whether heartbeats are being made.
func (h *Heart) Beating(now clock.Instant) bool {
	if h.Failure(now) != nil || len(h.log.beats) == 0 {
		return false
	}
	return !h.passive || now.Sub(h.log.newest().committed) < store.CallTimeout
}

// Even reports whether they are the probe's own, and one interval apart.
func (h *Heart) Even() bool { return !h.passive && h.pace.stride == 1 && !h.rest.resting }

// Seek returns a poll of the primary, to learn whether it still has the heartbeat. It is false if one was made just now.
func (h *Heart) Seek(primary string, now clock.Instant) (Poll, bool) {
	if len(h.log.beats) == 0 || now.Sub(h.sought) < h.Interval {
		return Poll{}, false
	}
	h.sought = now
	return Poll{Address: primary, Due: now, Timeout: longestGap}, true
}

// Sought takes the answer to that poll.
func (h *Heart) Sought(p Polled, now clock.Instant) {
	if p.Err == nil && p.Position == 0 {
		h.evicted = now
	}
}

// Evicted reports whether the store has lately thrown the heartbeat away.
func (h *Heart) Evicted(now clock.Instant) bool { return now.Sub(h.evicted) < h.WarmUp() }

// Missed returns how many heartbeats a reading lacked at a moment, and how long after the newest that was.
// It is false if the reading says nothing of this probe's.
func (h *Heart) Missed(r store.Reading, at clock.Instant) (missed int, phase time.Duration, known bool) {
	made := len(h.log.beats) - len(clock.Since(h.log.beats, at, beatCommitted))
	held, has := h.log.held(r.Position)
	if _, foreign := h.stamper.foreign(r); made == 0 || !has || foreign || h.rest.resting || at.Sub(h.rest.ended) < 2*h.Interval {
		return 0, 0, false
	}
	newest := h.log.beats[made-1].committed
	return max(0, int((newest.Sub(held.committed)+h.Interval/2)/h.Interval)), at.Sub(newest), true
}
