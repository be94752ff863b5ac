package advisor

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// forecasts keeps the demand of the shards that have sizing. Decisions only leave the present
// demand here and take the last forecast. One goroutine does the rest, resting as it goes.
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

	// Owned by the goroutine. revision is that of the stored history that it has taken in.
	stored     demand.Stored
	revision   int64
	forecaster demand.Forecaster
	forecastOf policy.SizingOptions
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

func (s *session) keepForecasts(ctx context.Context) {
	f := &s.forecasts
	for wait.For(ctx, 200*time.Millisecond) {
		f.mu.Lock()
		names := slices.Collect(maps.Keys(f.shards))
		f.mu.Unlock()
		for _, name := range names {
			began := time.Now()
			if err := s.keepForecast(ctx, name); err != nil && ctx.Err() == nil {
				s.log.Warn("cannot keep the history of demand; retrying", "shard", name, "error", err)
				wait.For(ctx, time.Second)
			}
			// A tenth of one core at most, so that other shards react as quickly as ever.
			if took := time.Since(began); took > 100*time.Microsecond && !wait.For(ctx, min(9*took, time.Second)) {
				return
			}
		}
	}
}

func (s *session) keepForecast(ctx context.Context, name string) (err error) {
	defer s.recoverFrom(name, &err)
	f, now := &s.forecasts, time.Now()
	f.mu.Lock()
	sh := f.shards[name]
	options, peak, order, dropped := sh.options, sh.peak, sh.order, sh.dropped
	sh.peak = sh.demand
	if dropped {
		sh.peak, sh.demand = nil, nil
	}
	// Inputs may only have lapsed, so what has not been stored yet is kept until it is due.
	if dropped && now.Sub(sh.stored.Written).Abs() >= demand.Step {
		delete(f.shards, name)
	}
	f.mu.Unlock()
	if dropped {
		return nil
	}

	news, err := s.takeInStored(ctx, name, sh)
	if err != nil {
		return err
	}
	if peak != nil && sh.stored.History.Observe(*peak, now) || news || options != sh.forecastOf {
		forecast := sh.forecaster.Forecast(sh.stored.History, options)
		forecast.Pending = forecast.History == 0 // until there is a demand to go by
		sh.forecastOf = options
		f.mu.Lock()
		sh.forecast = forecast
		f.mu.Unlock()
		s.mu.Lock()
		s.touch(s.shard(name))
		s.mu.Unlock()
		return nil // the order that follows is stored in the next round
	}
	if peak == nil || now.Sub(sh.stored.Written).Abs() < demand.Step {
		return nil
	}
	return s.storeHistory(ctx, name, sh, order, now)
}

// takeInStored reads the stored history if someone else has written it: an earlier daemon, or freshd set.
func (s *session) takeInStored(ctx context.Context, name string, sh *sized) (news bool, err error) {
	stored, _ := s.mirror.Shard(name)
	if stored.DemandRevision <= sh.revision {
		return false, nil
	}
	if stored.DemandRevision > 0 {
		value, _, err := s.conn.Get(ctx, s.keys.History(name, history.Demand))
		if err != nil {
			return false, err
		}
		found, err := demand.Parse(value)
		if err != nil {
			s.log.Warn("the history of demand is started afresh", "shard", name, "error", err)
		}
		sh.stored.History.Under(found.History)
		if sh.revision < 0 {
			sh.stored.Written, sh.stored.Orders = found.Written, found.Orders
		}
	}
	sh.revision = stored.DemandRevision
	return true, nil
}

func (s *session) storeHistory(ctx context.Context, name string, sh *sized, order policy.Sizing, now time.Time) error {
	next := sh.stored
	next.Written = now
	const ordersApart = 10*time.Minute - time.Second
	if n := len(next.Orders); order.ForecastDemand != nil && (n == 0 || now.Sub(time.Unix(next.Orders[n-1].At, 0)).Abs() >= ordersApart) {
		next.Orders = append(slices.Clone(next.Orders[max(0, n+1-demand.MaxOrders):]), demand.Order{At: now.Unix(), Replicas: order.Replicas, Forecast: *order.ForecastDemand})
	}
	revision, err := s.term.Write(ctx, watch.Write{Key: s.keys.History(name, history.Demand), Value: next.Encode()})
	if err == nil {
		sh.stored, sh.revision = next, revision
	}
	return err
}
