package advisor

import (
	"slices"
	"sync"

	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/policy"
)

// forecasts keeps the demand of the shards that have sizing. Decisions only leave the present
// demand here and take the last forecast. One goroutine does the rest: the keeper.
type forecasts struct {
	mu     sync.Mutex
	shards map[string]*sized
}

// sized is one shard with sizing.
type sized struct {
	// Guarded by forecasts.mu.
	options policy.SizingOptions
	// demand is the present one, and peak the highest that is not in the history yet.
	demand, peak *float64
	forecast     policy.Forecast
	order        policy.Sizing
	// dropped is true once the shard has no sizing any more.
	dropped bool

	// Owned by the keeper. revision is that of the stored history that it has taken in.
	stored     demand.Stored
	revision   int64
	forecaster demand.Forecaster
	forecastOf policy.SizingOptions
	// queued is true while it waits for a forecast, and forecasted once it has had one.
	queued, forecasted bool
	// storedPeak is the last step's as that was last written.
	storedPeak float64
}

// observe takes a shard's inputs, and returns its forecast, or nil if it has no sizing.
func (f *forecasts) observe(sh *shard, in policy.Inputs) *policy.Forecast {
	options, wanted := in.Spec.Over(in.Defaults).Sizing()
	if !wanted && !sh.sized {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.shards[sh.name]
	if s == nil {
		s = &sized{forecast: policy.Forecast{Pending: true}, revision: -1, stored: demand.Stored{History: &demand.History{}}}
		f.shards[sh.name] = s
	}
	// A spec that cannot be read loses no history.
	if !slices.ContainsFunc(in.Faults, func(fault policy.Fault) bool { return fault.InSpec }) {
		s.options, s.dropped, sh.sized = options, !wanted, wanted
	}
	s.demand = in.Demand
	if s.peak == nil || in.Demand != nil && *in.Demand > *s.peak {
		s.peak = in.Demand
	}
	return new(s.forecast)
}

// has reports whether a shard has sizing.
func (f *forecasts) has(name string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.shards[name] != nil && !f.shards[name].dropped
}

// decided takes what was ordered, or nil for a shard that is gone.
func (f *forecasts) decided(name string, order *policy.Sizing) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch s := f.shards[name]; {
	case s == nil:
	case order == nil:
		s.dropped = true
	default:
		s.order = *order
	}
}
