package web

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/freshd/freshd/internal/view/chart"
)

// keptLags is how many changes of lag are remembered for a server.
const keptLags = 90

// lagHistory is each replica's lag in the recommendations that this daemon has seen.
type lagHistory map[string][]chart.Lag

// with returns the history with one more recommendation, and without the servers that it no longer has.
func (h lagHistory) with(document string) lagHistory {
	if !strings.Contains(document, `"routing":`) {
		return nil
	}
	next, now := lagHistory{}, time.Now()
	gjson.Get(document, "routing.servers").ForEach(func(_, server gjson.Result) bool {
		name, seconds := strings.Clone(server.Get("name").Str), math.NaN()
		if lag := server.Get("mean_lag_seconds"); lag.Type == gjson.Number {
			seconds = lag.Num
		}
		if member := server.Get("member").Str; member != "" {
			name = strings.Clone(member)
		}
		lags := h[name]
		if n := len(lags); n == 0 || math.Float64bits(lags[n-1].Seconds) != math.Float64bits(seconds) {
			lags = append(slices.Clip(lags[max(0, n+1-keptLags):]), chart.Lag{At: now, Seconds: seconds})
		}
		if !server.Get("primary").Bool() {
			next[name] = lags
		}
		return true
	})
	return next
}

// lagsOf returns a shard's history, which is never modified.
func (ix *Index) lagsOf(name string) lagHistory {
	ix.mu.Lock()
	defer ix.mu.Unlock()
	if x := ix.shards[name]; x != nil {
		return x.lags
	}
	return nil
}
