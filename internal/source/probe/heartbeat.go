package probe

import (
	"errors"
	"slices"
	"sort"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// beat is one heartbeat that the primary accepted.
type beat struct {
	position  store.Position
	commit    time.Duration
	committed clock.Instant
	// late is true when the probe was held up while it made the beat.
	late bool
	// turn counts intervals, up to longestStride, and stride is the pace's when it was made.
	turn, stride uint8
}

func beatCommitted(b beat) clock.Instant { return b.committed }

// trailLength bounds the beats that are kept from before the window.
const trailLength = 512

// beatLog is what the probe has written.
type beatLog struct {
	// beats covers the window. trail is a thinning record of those before, the
	// first among them, by which a lag longer than the window is still told.
	beats, trail []beat
}

func (l *beatLog) add(b beat, window time.Duration) {
	for _, list := range [][]beat{l.trail, l.beats} {
		// After a promotion a log may go on from an earlier place.
		for i := len(list) - 1; i >= 0 && list[i].position > b.position; i-- {
			list[i].position = b.position
		}
	}
	for len(l.beats) > 0 && b.committed.Sub(l.beats[0].committed) > window {
		l.trail, l.beats = append(l.trail, l.beats[0]), l.beats[1:]
	}
	if len(l.trail) > trailLength {
		// Keep steps of a twentieth of their age, the precision of any long lag.
		kept := l.trail[:1]
		for _, old := range l.trail[1:] {
			if old.committed.Sub(kept[len(kept)-1].committed) >= b.committed.Sub(old.committed)/20 {
				kept = append(kept, old)
			}
		}
		l.trail = kept
	}
	l.beats = append(l.beats, b)
}

// held returns the newest beat that a server at a position has.
func (l *beatLog) held(at store.Position) (beat, bool) {
	for _, list := range [][]beat{l.beats, l.trail} {
		if i := sort.Search(len(list), func(i int) bool { return list[i].position > at }); i > 0 {
			return list[i-1], true
		}
	}
	return beat{}, false
}

// after returns the first beat committed after a moment.
func (l *beatLog) after(at clock.Instant) (beat, bool) {
	for _, list := range [][]beat{l.trail, l.beats} {
		if later := clock.Since(list, at+1, beatCommitted); len(later) > 0 {
			return later[0], true
		}
	}
	return beat{}, false
}

// writer is the state of the heartbeats. Only one write is ever out: a commit that
// waits for a replica keeps its connection even if the client gives up on it.
type writer struct {
	// out is the write that has not been answered, or nil.
	out *write
	// fault is that of the last write, and succeeded when one last did.
	store.Fault
	succeeded clock.Instant
	// passive is true while the application's own writes stand in for heartbeats.
	passive bool
	// origin is the time of turn 0. A random one keeps many probes from all waking at once.
	origin clock.Instant
}

// abandonAfter is how long a write may wait before its connection is taken to be dead.
const abandonAfter = 10 * time.Minute

var errCommitWaits = errors.New("its commit has not returned, as when a synchronous replica is away")

// writeFailure returns why heartbeats are not being made, if they are not.
func (m *machine) writeFailure(now clock.Instant) error {
	if out := m.writer.out; out != nil && now.Sub(out.due) > store.CallTimeout && m.writer.Err == nil {
		return errCommitWaits
	}
	return m.writer.Err
}

// planWrite asks for the next heartbeat, no sooner than a moment, if there is a primary to take it.
func (m *machine) planWrite(earliest clock.Instant) {
	if m.writer.out != nil || m.surveyErr != nil {
		return
	}
	period := time.Duration(m.pace.stride) * m.interval
	due := m.writer.origin.Add((earliest.Sub(m.writer.origin)/period + 1) * period)
	m.writer.out = &write{m.cluster.primary.address, due, store.Heartbeat{Stamp: m.stamper.next(m.wall(due)), Partner: m.roster.primary.Partner}}
	m.ask(*m.writer.out)
}

func (m *machine) onWritten(e written, now clock.Instant) {
	m.writer.out = nil
	m.noteWaking(e.woke.Sub(e.due), e.woke)
	if e.abandoned || e.address != m.cluster.primary.address {
		m.planWrite(now)
		return
	}
	m.writer.Fault = e.Fault
	if e.Err != nil {
		m.judgeAll(now)
		m.planWrite(now.Add(m.surveyEvery() / 2))
		return
	}
	committed := e.received.Add(-e.Ago)
	m.writer.succeeded, m.writer.passive = committed, e.Passive
	if e.Position != 0 {
		turn := e.due.Sub(m.writer.origin) / m.interval % longestStride
		m.addBeat(beat{e.Position, e.Commit, committed, m.pace.lateUntil > e.due, uint8(turn), uint8(m.pace.stride)}, now)
	}
	m.planWrite(now)
}

func (m *machine) addBeat(b beat, now clock.Instant) {
	m.log.add(b, m.window)
	for _, r := range m.replicas {
		m.startSample(r, b)
		m.planPoll(r, now)
	}
	// A balancer asks a few times a second, so by the next heartbeat it has heard this advice.
	m.inForce = m.advice
}

// noteWaking takes how late a sleep ended. If one was late, so may everything
// else have been, and the beats made meanwhile are marked.
func (m *machine) noteWaking(overslept time.Duration, woke clock.Instant) {
	if overslept <= m.tolerance() {
		return
	}
	m.pace.lateUntil = max(m.pace.lateUntil, woke)
	if overslept > time.Second {
		m.pace.longHeldUp = woke
	}
	for i, b := range slices.Backward(m.log.beats) {
		if b.committed < woke.Add(-overslept) {
			break
		}
		m.log.beats[i].late = true
	}
}
