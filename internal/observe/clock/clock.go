// Package clock is a probe's own time, which starts at zero and never steps.
package clock

import (
	"math"
	"sort"
	"time"
)

// Instant is a moment on that clock.
type Instant int64

// LongAgo is the time of what has never happened.
const LongAgo = Instant(math.MinInt64 / 4)

// Add returns the moment so much later.
func (t Instant) Add(d time.Duration) Instant { return t + Instant(d) }

// Sub returns the time since an earlier moment.
func (t Instant) Sub(earlier Instant) time.Duration { return time.Duration(t - earlier) }

// Since drops the items older than a moment from the front of a list.
func Since[T any](items []T, oldest Instant, at func(T) Instant) []T {
	return items[sort.Search(len(items), func(i int) bool { return at(items[i]) >= oldest }):]
}

// Wall ties the clock to the time of day. Origin is that of instant 0.
type Wall struct{ Origin time.Time }

// Time returns the time of day of a moment, as it is stored.
func (w Wall) Time(at Instant) time.Time {
	return w.Origin.Add(at.Sub(0)).UTC().Truncate(time.Millisecond)
}

// Instant returns the moment of a time of day.
func (w Wall) Instant(at time.Time) Instant { return Instant(at.Sub(w.Origin)) }
