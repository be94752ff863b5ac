package policy

import (
	"slices"
	"time"
)

// maxPeaks bounds a window's memory however often the demand changes.
const maxPeaks = 32

// window tracks the peak demand over the last settle time. Its methods return
// a new window and leave the old one as it was.
type window struct {
	current    float64
	hasCurrent bool
	// past holds earlier demands that could yet be the peak: oldest first, and
	// each lower than the one before.
	past []peak
}

type peak struct {
	demand float64
	ended  time.Time
}

// observe records the demand from now on; nil is unknown.
func (w window) observe(demand *float64, now time.Time, settle time.Duration) window {
	next := window{past: slices.Clone(w.past)}
	if w.hasCurrent {
		next.past = append(above(next.past, w.current), peak{w.current, now})
	}
	if demand != nil {
		next.current, next.hasCurrent = *demand, true
		next.past = above(next.past, *demand)
	}
	next.past = slices.DeleteFunc(next.past, func(p peak) bool { return !now.Before(p.ended.Add(settle)) })
	switch {
	case len(next.past) == 0:
		next.past = nil
	case len(next.past) > maxPeaks:
		// Join the two that cover the least time. The higher lasts a little longer, which errs towards safety.
		gap := func(i int) time.Duration { return next.past[i+1].ended.Sub(next.past[i-1].ended) }
		closest := 1
		for i := 2; i < len(next.past)-1; i++ {
			if gap(i) < gap(closest) {
				closest = i
			}
		}
		next.past[closest].ended = next.past[closest+1].ended
		next.past = slices.Delete(next.past, closest+1, closest+2)
	}
	return next
}

func above(peaks []peak, demand float64) []peak {
	return slices.DeleteFunc(peaks, func(p peak) bool { return p.demand <= demand })
}

// peak returns the highest demand in the window, or nil if there was none.
func (w window) peak() *float64 {
	switch {
	case len(w.past) > 0:
		return new(w.past[0].demand)
	case w.hasCurrent:
		return new(w.current)
	}
	return nil
}
