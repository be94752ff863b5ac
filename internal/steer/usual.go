package steer

import (
	"cmp"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// usualOver is the time that Usual covers.
const usualOver = time.Minute

// History follows the horizon as it grows with the clock and falls at each heartbeat. The zero History is empty.
type History struct {
	spans []span
	// known is when the horizon last was.
	known clock.Instant
}

// span is a time in which the answer stood still.
type span struct{ from, to, until clock.Instant }

func (s span) middle() time.Duration { return (s.from.Sub(s.until) + s.to.Sub(s.until)) / 2 }

// Note takes the present answer.
func (h *History) Note(m Horizon, now clock.Instant) {
	last := len(h.spans) - 1
	switch {
	case m.Unknown != "":
		return
	case last >= 0 && h.spans[last].until == m.Until:
		h.spans[last].to = now
	default:
		if last >= 0 && now.Sub(h.known) < time.Second {
			h.spans[last].to = now
		}
		h.spans = append(clock.Since(h.spans, now.Add(-usualOver), func(s span) clock.Instant { return s.to }), span{now, now, m.Until})
	}
	h.known = now
}

// UnknownFor returns for how long there has been no answer.
func (h *History) UnknownFor(now clock.Instant) time.Duration { return now.Sub(h.known) }

// Usual returns about the median of the last minute. It is false until there has been a second of it.
func (h *History) Usual() (time.Duration, bool) {
	var left time.Duration
	for _, s := range h.spans {
		left += s.to.Sub(s.from) / 2
	}
	if left < time.Second/2 {
		return 0, false
	}
	for _, s := range slices.SortedFunc(slices.Values(h.spans), func(a, b span) int { return cmp.Compare(a.middle(), b.middle()) }) {
		if left -= s.to.Sub(s.from); left <= 0 {
			return s.middle(), true
		}
	}
	return 0, false
}
