package advisor

import (
	"context"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

// unusedFor is how long a history outlives its shard, or the shard's sizing. Inputs that only lapse are back long before.
const unusedFor = 7 * 24 * time.Hour

// sweepHistories deletes those that nothing has used for a week, until ctx ends.
func (s *session) sweepHistories(ctx context.Context) {
	// The first wait lets every shard be decided, which tells those that have sizing.
	for pause := time.Second; wait.For(ctx, pause); {
		if s.busy.Load() > 0 && pause < time.Minute {
			pause *= 2
			continue
		}
		for _, name := range s.mirror.Names() {
			if err := s.sweepHistory(ctx, name); err != nil {
				break // etcd is away; the next round tries again
			}
		}
		pause = time.Hour
	}
}

func (s *session) sweepHistory(ctx context.Context, name string) error {
	stored, _ := s.mirror.Shard(name)
	var parts []string
	if stored.DemandRevision != 0 && !s.forecasts.has(name) {
		parts = append(parts, history.Demand)
	}
	if !stored.HasInputs() {
		parts = append(parts, history.Recent)
	}
	for _, part := range parts {
		value, found, err := s.conn.Get(ctx, s.keys.History(name, part))
		// One with no date has been imported, for a shard that is yet to come.
		if written := history.Written(value); err == nil && found && !written.IsZero() && time.Since(written) > unusedFor {
			deletes := []watch.Write{{Key: s.keys.History(name, part), Delete: true}}
			if part == history.Recent {
				deletes = append(deletes, watch.Write{Key: s.keys.History(name, history.Older), Delete: true})
			}
			_, err = s.term.Write(ctx, deletes...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
