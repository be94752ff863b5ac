package advisor

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

const (
	// The keeper rests so many times as long as it has worked, so that other shards react as quickly as ever:
	// a tenth of one core as a rule, and half of one for the shards that have no forecast yet.
	usualRest, firstRest = 9, 1
	// forecastsFor is the longest that forecasts keep the histories waiting.
	forecastsFor = 5 * time.Second
	// A demand that is surge times the stored peak is stored after surgeAfter, or a restart and the chart would miss it.
	surge, surgeAfter = 1.25, 5 * time.Second
)

// keeper records the demand of the shards with sizing, stores it, and makes their forecasts.
type keeper struct {
	*session
	// outdated are the shards whose forecast is, in the order in which they came to be.
	outdated []string
	// unsaved is the next batch of histories, of unsavedBytes in all.
	unsaved      []unsaved
	unsavedBytes int
	owedRest     time.Duration
}

type unsaved struct {
	watch.Write
	name   string
	shard  *sized
	stored demand.Stored
}

func (s *session) keepForecasts(ctx context.Context) {
	k, f := keeper{session: s}, &s.forecasts
	for wait.For(ctx, 200*time.Millisecond) {
		f.mu.Lock()
		names := slices.Collect(maps.Keys(f.shards))
		f.mu.Unlock()
		for _, name := range names {
			k.warnOf(ctx, name, k.record(ctx, name))
			if len(k.unsaved) == batchSize || k.unsavedBytes > watch.MaxValueBytes/2 {
				k.save(ctx)
			}
		}
		k.save(ctx)
		for began := time.Now(); len(k.outdated) > 0 && time.Since(began) < forecastsFor && ctx.Err() == nil; k.outdated = k.outdated[1:] {
			k.warnOf(ctx, k.outdated[0], k.forecast(ctx, k.outdated[0]))
		}
	}
}

func (k *keeper) warnOf(ctx context.Context, name string, err error) {
	if err != nil && ctx.Err() == nil {
		k.log.Warn("cannot keep the history of demand; retrying", "shard", name, "error", err)
		wait.For(ctx, time.Second)
	}
}

// rest is for after work that began at some time. Waiting for etcd is no work.
func (k *keeper) rest(ctx context.Context, began time.Time, times time.Duration) {
	if k.owedRest += times * time.Since(began); k.owedRest > 10*time.Millisecond {
		wait.For(ctx, min(k.owedRest, time.Second))
		k.owedRest = 0
	}
}

// record puts a shard's latest demand in its history, and queues what follows from that.
func (k *keeper) record(ctx context.Context, name string) (err error) {
	defer k.recoverFrom(name, &err)
	f, now := &k.forecasts, time.Now()
	f.mu.Lock()
	sh := f.shards[name]
	options, peak, order, dropped := sh.options, sh.peak, sh.order, sh.dropped
	sh.peak = sh.demand
	if dropped {
		sh.peak, sh.demand = nil, nil
	}
	// Inputs may only have lapsed, so what has not been stored yet is kept until it is due.
	age := now.Sub(sh.stored.Written).Abs()
	if dropped && age >= demand.Step {
		delete(f.shards, name)
	}
	f.mu.Unlock()
	if dropped {
		return nil
	}

	news, err := k.takeInStored(ctx, name, sh)
	if err != nil {
		return err
	}
	defer k.rest(ctx, time.Now(), usualRest)
	waited := sh.queued // so that the first write has the first order, unless forecasts are far behind
	news = peak != nil && sh.stored.History.Observe(*peak, now) || news || options != sh.forecastOf
	if news && !sh.queued {
		k.outdated, sh.queued = append(k.outdated, name), true
	}
	surged := sh.stored.History.Latest() > surge*sh.storedPeak && age >= surgeAfter
	if peak != nil && (sh.forecasted || waited) && (age >= demand.Step || surged) {
		next := sh.stored
		next.Written, next.Orders = now, withOrder(next.Orders, order, now)
		write := watch.Write{Key: k.keys.History(name, history.Demand), Value: next.Encode()}
		k.unsaved, k.unsavedBytes = append(k.unsaved, unsaved{write, name, sh, next}), k.unsavedBytes+len(write.Value)
	}
	return nil
}

// takeInStored reads the stored history if someone else has written it: an earlier daemon, or freshd set.
func (k *keeper) takeInStored(ctx context.Context, name string, sh *sized) (news bool, err error) {
	stored, _ := k.mirror.Shard(name)
	if stored.DemandRevision <= sh.revision {
		return false, nil
	}
	if stored.DemandRevision > 0 {
		value, _, err := k.conn.Get(ctx, k.keys.History(name, history.Demand))
		if err != nil {
			return false, err
		}
		found, err := demand.Parse(value)
		if err != nil {
			k.log.Warn("the history of demand is started afresh", "shard", name, "error", err)
		}
		sh.stored.History.Under(found.History)
		if sh.revision < 0 {
			sh.stored.Written, sh.stored.Orders, sh.storedPeak = found.Written, found.Orders, found.History.Latest()
		}
	}
	sh.revision = stored.DemandRevision
	return true, nil
}

// withOrder keeps the largest order of every ten minutes.
func withOrder(orders []demand.Order, order policy.Sizing, now time.Time) []demand.Order {
	const apart = 10*time.Minute - time.Second
	if order.ForecastDemand == nil {
		return orders
	}
	next, n := demand.Order{At: now.Unix(), Replicas: order.Replicas, Forecast: *order.ForecastDemand}, len(orders)
	switch {
	case n == 0 || now.Sub(time.Unix(orders[n-1].At, 0)).Abs() >= apart:
		return append(slices.Clone(orders[max(0, n+1-demand.MaxOrders):]), next)
	case next.Replicas > orders[n-1].Replicas:
		return append(slices.Clone(orders[:n-1]), next)
	}
	return orders
}

// save writes the batch. If that fails, its shards are due again in the next round.
func (k *keeper) save(ctx context.Context) {
	batch := k.unsaved
	if len(batch) == 0 {
		return
	}
	k.unsaved, k.unsavedBytes = nil, 0
	var writes []watch.Write
	for _, u := range batch {
		writes = append(writes, u.Write)
	}
	revision, err := k.term.Write(ctx, writes...)
	if err != nil {
		k.warnOf(ctx, batch[0].name, err)
		return
	}
	for _, u := range batch {
		u.shard.stored, u.shard.revision, u.shard.storedPeak = u.stored, revision, u.stored.History.Latest()
	}
}

// forecast makes a shard's anew, and has the shard decided again.
func (k *keeper) forecast(ctx context.Context, name string) (err error) {
	defer k.recoverFrom(name, &err)
	f := &k.forecasts
	f.mu.Lock()
	sh := f.shards[name]
	if sh == nil {
		f.mu.Unlock()
		return nil
	}
	options := sh.options
	f.mu.Unlock()

	times := time.Duration(firstRest)
	if sh.forecasted {
		times = usualRest
	}
	defer k.rest(ctx, time.Now(), times)
	sh.queued, sh.forecasted, sh.forecastOf = false, true, options
	forecast := sh.forecaster.Forecast(sh.stored.History, options)
	forecast.Pending = forecast.History == 0 // until there is a demand to go by
	f.mu.Lock()
	sh.forecast = forecast
	f.mu.Unlock()
	k.mu.Lock()
	defer k.mu.Unlock()
	k.touch(k.shard(name))
	return nil
}
