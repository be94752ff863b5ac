package postgres

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/store"
)

// Acknowledgements implements store.Acknowledger. The primary times its standbys' replies itself, and shows that to pg_monitor.
// Only a flush is always reported at once, and replay follows it.
func (n *node) Acknowledgements(ctx context.Context, _ store.Seat, _ time.Duration) ([]time.Duration, error) {
	var senders []int32
	var seconds []*float64
	err := n.query(ctx, `SELECT array_agg(pid), array_agg(extract(epoch FROM flush_lag)::float8) `+standbys, &senders, &seconds)
	if err != nil {
		return nil, err
	}
	n.flushLags = n.flushLags.updated(senders, seconds)
	return n.flushLags.ranked(len(senders)), nil
}

// flushLags holds the last flush_lag that each WAL sender showed, by its process ID.
// PostgreSQL blanks that column whenever a standby has caught up, even between the writes of a busy primary.
type flushLags map[int32]time.Duration

func (last flushLags) updated(senders []int32, seconds []*float64) flushLags {
	lags := flushLags{}
	for i, sender := range senders {
		if seconds[i] != nil {
			lags[sender] = time.Duration(*seconds[i] * float64(time.Second))
		} else if lag, shown := last[sender]; shown {
			lags[sender] = lag
		}
	}
	return lags
}

// ranked returns none until every sender has shown one, since a slower standby would take the missing one's rank.
func (last flushLags) ranked(senders int) []time.Duration {
	if len(last) < senders {
		return nil
	}
	return slices.Sorted(maps.Values(last))
}
