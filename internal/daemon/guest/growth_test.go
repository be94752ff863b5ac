package guest

import (
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/watch"
)

func TestAnEtcdThatIsNotCompactedIsWarnedOfWithTheDaysLeft(t *testing.T) {
	const megabyte = 1_000_000
	g, now := newGrowth(), time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	usage := watch.Usage{Revision: 5, Bytes: 100 * megabyte, Quota: 2000 * megabyte}
	look := func(after time.Duration, grown int64, compacted bool) string {
		now, usage.Bytes, usage.Compacted = now.Add(after), usage.Bytes+grown, compacted
		g.add(usage, now)
		return g.warning()
	}
	look(0, 0, false)
	if got := look(time.Hour, 10*megabyte, false); got != "" {
		t.Errorf("one that may be in its first hour: %q", got)
	}
	if got := look(time.Hour, 10*megabyte, false); !strings.Contains(got, "full in 7.8 days") {
		t.Errorf("one that has never been compacted: %q", got)
	}
	if got := look(time.Hour, 0, true) + look(24*time.Hour, megabyte, false); got != "" {
		t.Errorf("within a day of a compaction: %q", got)
	}
	if got := look(4*time.Hour, 0, false); !strings.Contains(got, "not being compacted") {
		t.Errorf("once compaction has stopped: %q", got)
	}
}
