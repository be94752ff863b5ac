package lag

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// Follower is one replica's way through a Heart's beats.
type Follower struct {
	heart   *Heart
	address string
	outage  store.Outage
	// timedFrom is when it last began to answer, and joined the same but for brief failures.
	timedFrom, joined clock.Instant

	progress Progress
	// watermark is when the newest beat in its last answer was sent. Nothing but an answer sets it.
	watermark clock.Instant
	// disordered is when it last could have applied a beat before an earlier write.
	disordered clock.Instant
	// position is that of the last reading that showed one of this probe's heartbeats.
	position store.Position
	// stamped is when another probe made the heartbeat that it last showed, or the zero time.
	stamped time.Time
	polling polling
	// path holds the round trips that tell its distance.
	path  trips
	ahead ahead
	level level

	samples []sample
	// usual is the lag that it has when nothing holds it up.
	usual time.Duration
	// inherited are the last probe's delays, sorted. They count for what is left of their window.
	inherited []time.Duration
}

// Progress is how far a replica has come through the heartbeats.
type Progress struct {
	// Proven is true once it has served one of this probe's. Shown is the commit of the newest, and Advanced when that was seen.
	Proven          bool
	Shown, Advanced clock.Instant
	// Reached is the later of Shown and a moment before which no beat is waited for. It is no evidence of its data.
	Reached clock.Instant
	// Lost is true from when what was known of its data stopped counting, until it is Proven again.
	Lost bool
	// Arrival is the lag of the newest beat shown, and Lacked how old the next was when a poll last found it missing.
	Arrival, Lacked time.Duration
}

// Follow starts to time a replica. It is waited for from now on.
func (h *Heart) Follow(address string, now clock.Instant) *Follower {
	return &Follower{
		heart: h, address: address, timedFrom: now, joined: now, watermark: clock.LongAgo, disordered: clock.LongAgo,
		progress: Progress{Shown: clock.LongAgo, Advanced: clock.LongAgo, Reached: now},
		level:    level{until: clock.LongAgo},
		polling:  polling{asked: clock.LongAgo, last: lastPoll{at: clock.LongAgo, received: clock.LongAgo}},
	}
}

// Inherit takes what the last probe had measured.
func (f *Follower) Inherit(delays []time.Duration, usual time.Duration) {
	f.inherited, f.usual = delays, usual
	f.LearnUsual(0, 0)
}

// Progress returns how far it has come.
func (f *Follower) Progress() Progress { return f.progress }

// Watermark returns a moment before which it has every confirmed write, or clock.LongAgo.
func (f *Follower) Watermark() clock.Instant {
	return f.heart.ofThisPrimary(max(f.watermark, f.level.until))
}

// NoteDisorder says that the replica can now apply a beat before an earlier write.
func (f *Follower) NoteDisorder(now clock.Instant) { f.disordered = now }

// Unordered reports whether the Watermark proves nothing. Only a beat that was sent after the disorder does.
func (f *Follower) Unordered() bool {
	return f.disordered != clock.LongAgo && f.watermark <= f.disordered
}

// Asked returns when the last poll that it answered was sent.
func (f *Follower) Asked() clock.Instant { return f.polling.asked }

// Usual returns the lag that it has when nothing holds it up.
func (f *Follower) Usual() time.Duration { return f.usual }

// Outage returns its run of failed calls, which is the zero one while it answers.
func (f *Follower) Outage() store.Outage { return f.outage }

// Answers reports whether the last call to it succeeded.
func (f *Follower) Answers() bool { return f.outage.Err == nil }

// AnsweringSince returns when it last began to answer.
func (f *Follower) AnsweringSince() clock.Instant { return f.timedFrom }

// Joined returns the same, but passes over brief failures.
func (f *Follower) Joined() clock.Instant { return f.joined }

// Stamped returns when another probe made the heartbeat that it last showed, or the zero time.
func (f *Follower) Stamped() time.Time { return f.stamped }

// Fail notes a call, made at a moment, that failed.
func (f *Follower) Fail(fault store.Fault, sent clock.Instant) { f.outage = f.outage.With(fault, sent) }

// Forgive stops waiting for the beats so far, as when they will never come.
func (f *Follower) Forgive(now clock.Instant) {
	f.progress.Reached, f.progress.Lacked = max(f.progress.Reached, now), 0
}

// Forget is for a replica that has restarted, or whose name leads to another server. Nothing earlier is known of its data.
func (f *Follower) Forget() {
	f.watermark, f.ahead.held = clock.LongAgo, nil
	f.loseLevel()
	if p := f.progress; p.Proven {
		// It is asked for the last heartbeat that it had, in case no more are being made.
		f.progress = Progress{Lost: true, Shown: clock.LongAgo, Advanced: clock.LongAgo, Reached: p.Shown - 1}
		f.position, f.stamped = 0, time.Time{}
	}
}

// Position returns how far its data reached when it last showed one of this probe's heartbeats.
func (f *Follower) Position() store.Position { return f.position }

// Stalled returns the commit of the first beat that it lacks, if it applies nothing.
func (f *Follower) Stalled(now clock.Instant) (since clock.Instant, stalled bool) {
	p := f.progress
	if !p.Proven || now.Sub(p.Advanced) <= max(f.heart.Spacing(), p.Lacked/2) {
		return 0, false
	}
	next, lacks := f.heart.log.after(p.Reached)
	return next.committed, lacks
}

func (f *Follower) answersAgain(now clock.Instant) {
	// A short outage must not wipe out what the window holds of the others.
	length := now.Sub(f.outage.Since)
	if length > UnmeasuredAfter || !f.progress.Proven && length > time.Second {
		f.joined = now
	}
	f.outage, f.timedFrom = store.Outage{}, now
}
