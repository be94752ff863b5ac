package guest

import (
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/watch"
)

const (
	// longestRetention is a little more than the day for which an etcd that is compacted may keep its history.
	longestRetention = 27 * time.Hour
	// firstCompaction is a little more than the hour after which a new etcd, set as the manual says, is first compacted.
	firstCompaction = 70 * time.Minute
	// rateOver is the time over which growth is taken.
	rateOver = time.Hour
)

// growth follows etcd's size, and whether its history is ever dropped.
type growth struct {
	// marked is a revision that should be gone by due. At first it is the oldest that there ever was.
	marked      int64
	due         time.Time
	uncompacted bool
	sizes       []size
	quota       int64
}

type size struct {
	at    time.Time
	bytes int64
}

func newGrowth() growth { return growth{marked: 1} }

func (g *growth) add(u watch.Usage, now time.Time) {
	if u.Compacted {
		g.marked, g.due, g.sizes = u.Revision, now.Add(longestRetention), nil
	} else if g.due.IsZero() { // etcd does not tell its age
		g.due = now.Add(firstCompaction)
	}
	for len(g.sizes) > 1 && now.Sub(g.sizes[1].at) >= rateOver {
		g.sizes = g.sizes[1:]
	}
	g.sizes, g.quota = append(g.sizes, size{now, u.Bytes}), u.Quota
	g.uncompacted = now.After(g.due)
}

func (g *growth) secondsLeft() (seconds float64, known bool) {
	if len(g.sizes) < 2 {
		return 0, false
	}
	first, last := g.sizes[0], g.sizes[len(g.sizes)-1]
	grown := float64(last.bytes - first.bytes)
	return float64(max(0, g.quota-last.bytes)) / grown * last.at.Sub(first.at).Seconds(), grown > 0 && first.bytes > 0
}

// mayFillUp is also true of an etcd that has never been compacted, and may only be new.
func (g *growth) mayFillUp() bool { return g.uncompacted || g.marked == 1 }

func (g *growth) warning() string {
	if !g.uncompacted {
		return ""
	}
	when := "It will be full in the end"
	if left, known := g.secondsLeft(); known {
		when = "At its present growth it will be full in " + text.Decimal(left/(24*time.Hour).Seconds(), 2) + " days"
	}
	return "etcd is not being compacted. " + when + ", and then takes no writes. Start it with --auto-compaction-retention=1h; if it has that, this ends with its first compaction."
}
