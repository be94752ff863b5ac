package lag

import (
	"sort"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// beat is one heartbeat that the primary accepted.
type beat struct {
	position store.Position
	commit   time.Duration
	// due is when it was to be sent.
	due, committed clock.Instant
	// sent is a moment before which every confirmed write precedes it in the log, or clock.LongAgo if there is none.
	sent clock.Instant
	// late is true when the probe was held up while it made the beat, and waited when its commit waited for replicas.
	late, waited bool
	jostled      bool
	// astray is true if it took more or fewer round trips than usual, as for a login.
	astray bool
	// turn counts intervals, up to restStride, and stride is the pace's when it was made.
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

func (l *beatLog) newest() beat { return l.beats[len(l.beats)-1] }
