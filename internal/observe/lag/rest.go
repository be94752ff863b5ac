package lag

import (
	"hash/crc32"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// While little is written, a Heart rests. In place of most heartbeats it checks the tip of the primary's log. If that has not
// moved since a replica was seen at it, the replica has every write that was confirmed before the check was sent, as with
// raft's read index. One that lacks a new tip gets a heartbeat at once, so a stall is found as soon as at any other time.
//
// One daemon's heartbeats are writes to another. So all try to rest at the same time of day, and then beat together.

const (
	// restStride is how many intervals pass between two heartbeats at rest. That is a cycle, and has so many slots.
	restStride    = 8
	slotsPerCycle = 10
	// cyclesPerTry is how often a busy Heart finds out whether it could rest.
	cyclesPerTry = 8
	// busyAfter is at how many checks in a row the tip must have moved. The heartbeats of all daemons explain fewer.
	busyAfter = 4
)

// rest is a Heart's.
type rest struct {
	resting bool
	// spell counts the times that it has begun, and ended is when it last did.
	spell int
	ended clock.Instant
	// tried numbers the period in which it last began.
	tried int64
	// offset keeps this probe's calls off the very moment of another's.
	offset time.Duration
	// out is true while a check has not been answered.
	out bool
	// tip is the last that was found. It was first asked for at found, and last at asked.
	tip          store.Tip
	found, asked clock.Instant
	moves        int
	// sampled is when the heartbeat of the latest cycle was due.
	sampled clock.Instant
	// checks are the moments of the last few seconds'.
	checks []clock.Instant
}

// Check asks a server for its tip.
type Check struct {
	Address string
	Due     clock.Instant
	Primary bool
}

// Checked is what came of a Check. Its Tip is the zero one if that failed.
type Checked struct {
	Check
	store.Tip
	Sent, Received clock.Instant
}

func (t Timing) cycle() time.Duration { return restStride * t.Interval }

// mayRest is false where the window would hold too few heartbeats for a measurement.
func (t Timing) mayRest() bool { return !t.Fixed && t.Window >= time.Duration(2*t.Enough())*t.cycle() }

// LongestPause is the most time between two heartbeats of a probe that runs.
func (t Timing) LongestPause() time.Duration {
	if t.mayRest() {
		return t.cycle()
	}
	return longestStride * t.Interval
}

// Align puts the cycles where every probe of the same primary has them.
func (h *Heart) Align(identity string, wall clock.Wall) {
	if !h.mayRest() {
		return
	}
	if h.rest.offset == 0 {
		h.rest.offset = 1 + h.upTo(h.Interval)
	}
	period := cyclesPerTry * h.cycle()
	phase := time.Duration(crc32.ChecksumIEEE([]byte(identity))) * time.Microsecond
	h.origin = clock.Instant(h.rest.offset - (time.Duration(wall.Origin.UnixNano())+phase)%period - period)
}

// Resting reports whether checks stand in for most heartbeats.
func (h *Heart) Resting() bool { return h.rest.resting }

// Consider begins or ends a rest. calm says that every replica keeps up, and that nothing else is amiss.
func (h *Heart) Consider(calm bool, now clock.Instant) {
	r, period := &h.rest, cyclesPerTry*h.cycle()
	since := now.Sub(h.origin)
	switch try := int64(since / period); {
	case !calm || !h.mayRest() || h.passive || h.confirmation != nil:
		h.wake(now)
	case !r.resting && try != r.tried && since%period < h.cycle()/2 && h.out == nil:
		r.resting, r.tried, r.sampled = true, try, now
		r.tip, r.moves = store.Tip{}, 0
		r.spell++
	}
}

func (h *Heart) wake(now clock.Instant) {
	if h.rest.resting {
		h.rest.resting, h.rest.ended = false, now
	}
}

// nextSlot returns the first after a moment, and whether it has the heartbeat of its cycle.
func (h *Heart) nextSlot(after clock.Instant) (due clock.Instant, beats bool) {
	cycle, stride := h.cycle(), time.Duration(h.pace.stride)
	into, step := after.Sub(h.origin)%cycle, cycle/slotsPerCycle
	began, slot := after.Add(-into), (into/step/stride+1)*stride
	if slot >= slotsPerCycle {
		return began.Add(cycle), true
	}
	return began.Add(slot * step), h.rest.sampled < began
}

// NextCheck returns the next of the primary. It is false while a call is out, or a heartbeat comes first.
func (h *Heart) NextCheck(primary string, earliest clock.Instant) (Check, bool) {
	due, beats := h.nextSlot(earliest)
	if !h.rest.resting || h.rest.out || h.out != nil || beats {
		return Check{}, false
	}
	h.rest.out = true
	return Check{primary, due, true}, true
}

// Checked takes the answer to that check, and reports whether the rest goes on. One that was not of the present primary ends it.
func (h *Heart) Checked(c Checked, primary string, now clock.Instant) (rests bool) {
	r := &h.rest
	r.out = false
	// A replica that has left may have been promoted, or be restarting.
	reshaped := r.tip.Log != "" && c.Fed != r.tip.Fed
	if !r.resting || c.Log == "" || c.Address != primary || c.Sent < h.moved || reshaped {
		h.wake(now)
		return false
	}
	h.noteTrip(c.Received.Sub(c.Sent), now)
	if c.Log == r.tip.Log {
		r.moves = 0
	} else {
		r.found = c.Sent
		r.moves++
	}
	if r.moves == busyAfter {
		h.wake(now)
		return false
	}
	r.tip, r.asked = c.Tip, c.Sent
	r.checks = append(clock.Since(r.checks, now.Add(-UnmeasuredAfter), itself), c.Sent)
	return true
}

func itself(at clock.Instant) clock.Instant { return at }

// between returns the checks after one moment and up to another.
func (r *rest) between(from, to clock.Instant) []clock.Instant {
	checks := clock.Since(r.checks, from+1, itself)
	return checks[:len(checks)-len(clock.Since(checks, to+1, itself))]
}

// level is what a Follower has shown of the primary's tips.
type level struct {
	// log is the last that it was seen at, in a spell of rest.
	log   string
	spell int
	// until is when the primary was last asked, and found still there.
	until clock.Instant
	// out is true while the check of asked has not been answered, and void if the answer will say nothing of the present.
	out, void bool
	asked     clock.Instant
}

// FollowTip takes the check that the Heart has just had. It returns one of the replica, if that has not been seen at the tip.
// Unless the primary would have told of its leaving, it is asked in any case: it may have been promoted, and be taking writes.
func (f *Follower) FollowTip(isCounted bool, now clock.Instant) (Check, bool) {
	r, l := &f.heart.rest, &f.level
	switch {
	case isCounted && l.log == r.tip.Log && l.spell == r.spell:
		l.until = r.asked
		return Check{}, false
	case l.out:
		return Check{}, false
	}
	l.out, l.void, l.asked = true, false, now
	return Check{Address: f.address, Due: now}, true
}

// Checked takes the answer to that. It reports whether the replica lacks the tip, and no heartbeat is timing it yet.
func (f *Follower) Checked(c Checked) (lacks bool) {
	r := &f.heart.rest
	if f.level.out = false; !r.resting || f.level.void {
		return false
	}
	if c.Log != "" && c.Log == r.tip.Log {
		f.level = level{log: c.Log, spell: r.spell, until: r.asked}
		return false
	}
	return f.heart.log.newest().sent < r.found
}

// Checking reports whether it has yet to answer a check.
func (f *Follower) Checking() bool { return f.level.out }

// loseLevel is for a replica whose data may no longer be what it was.
func (f *Follower) loseLevel() {
	f.level.log, f.level.until, f.level.void = "", clock.LongAgo, true
}

// Calm reports whether it shows each heartbeat, and answers each check, before the next is due.
func (f *Follower) Calm(now clock.Instant) bool {
	keepsUp := f.progress.Proven && f.usual < f.heart.Interval/2 && f.progress.Lacked < f.heart.Interval
	hangs := f.level.out && now.Sub(f.level.asked) > f.heart.Spacing()+f.Distance()
	return keepsUp && !hangs && f.Answers() && !f.Unordered() && now.Sub(f.joined) >= f.heart.WarmUp()
}
