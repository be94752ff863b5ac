package web

import (
	"strings"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/publish"
	"github.com/freshd/freshd/internal/view/chart"
)

// withLagsOf adds the lags in one more stored recommendation.
func withLagsOf(lags history.Lags, document string) history.Lags {
	if !strings.Contains(document, `"routing":`) {
		return nil
	}
	return lags.With(publish.MeanLags(document), time.Now())
}

func (ix *Index) lagsOf(name string) history.Lags {
	ix.mu.Lock()
	defer ix.mu.Unlock()
	if x := ix.shards[name]; x != nil {
		return x.lags
	}
	return nil
}

// lagChart is nil for a shard with no replicas that are known by name.
func (s *server) lagChart(shard shown) *chart.Drawing {
	now := time.Now()
	lags, until := s.Index.lagsOf(shard.Shard), now
	if shard.Measured {
		lags = s.Board.Lags(shard.Shard)
	} else if shard.Frozen {
		until = shard.UpdatedAt
	}
	if len(lags) == 0 {
		return nil
	}
	return new(chart.LagHistory(lags, until, now).Draw())
}
