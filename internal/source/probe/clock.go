package probe

import (
	"math"
	"sort"
	"time"
)

// instant is a moment on the probe's own clock, which starts at zero and never steps.
type instant int64

// longAgo is the time of what has never happened.
const longAgo = instant(math.MinInt64 / 4)

func (t instant) add(d time.Duration) instant { return t + instant(d) }

func (t instant) sub(earlier instant) time.Duration { return time.Duration(t - earlier) }

// since drops the items older than a moment from the front of a list.
func since[T any](items []T, oldest instant, at func(T) instant) []T {
	return items[sort.Search(len(items), func(i int) bool { return at(items[i]) >= oldest }):]
}
