package web

import (
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/policy"
)

// withLagsOf adds the lags in one more stored recommendation. It reads no more of that than it needs.
func withLagsOf(lags history.Lags, document string) history.Lags {
	if !strings.Contains(document, `"routing":`) {
		return nil
	}
	var servers []policy.Server
	for _, server := range gjson.Get(document, "routing.servers").Array() {
		lag := server.Get("mean_lag_seconds")
		servers = append(servers, policy.Server{
			Name: strings.Clone(server.Get("name").Str), Member: strings.Clone(server.Get("member").Str),
			Primary: server.Get("primary").Bool(), Unmeasured: server.Get("unmeasured").Bool(),
			MeanLag: policy.OptionalSeconds{Seconds: policy.Seconds(lag.Num), Known: lag.Type == gjson.Number},
		})
	}
	return lags.With(servers, time.Now())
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
