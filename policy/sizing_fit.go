package policy

import (
	"context"
	"math"
	"slices"

	"github.com/freshd/freshd/model"
)

// weightsFitter sizes for single reads, which every replica that keeps up shares.
type weightsFitter struct {
	spec Spec
	// slow holds, in rising order, the costs of the replicas whose usual lag alone misses a target.
	slow []float64
	// small is how many replicas' worth of capacity routing.sizes takes away.
	small float64
	// primary is the primary's own size, up to that of one replica.
	primary float64
}

// newWeightsFitter goes by each replica's median lag, which one stall does not move.
func newWeightsFitter(ctx context.Context, spec Spec) weightsFitter {
	f := weightsFitter{spec: spec, primary: 1}
	for _, s := range spec.servers.value {
		if s.primary {
			f.primary = min(1, spec.routing.value.size(s.name))
		}
	}
	servers := slices.DeleteFunc(slices.Clone(spec.servers.value), func(s server) bool { return s.primary })
	for i := range servers {
		f.small += max(0, 1-spec.routing.value.size(servers[i].name))
		servers[i].state = Serving
	}
	servers = slices.DeleteFunc(servers, func(s server) bool { return s.delay == nil && (s.lag == nil || s.watched) })
	r, err := newRouter(ctx, spec, servers)
	if err != nil {
		return f // nothing is known of the servers, so all are taken to keep up
	}
	for i := range servers {
		servers[i].delay, servers[i].lag = nil, new(r.pool.LagQuantile(i, 0.5))
	}
	spec.cluster.applied = &Pair{1, 1} // those lags already count from when a write is confirmed
	r, _ = newRouter(ctx, spec, servers)
	for i := range servers {
		if cost := max(r.costs[0][i], r.costs[1][i]); cost > 1 {
			f.slow = append(f.slow, cost)
		}
	}
	slices.Sort(f.slow)
	// Where most are slow, new ones will be too, and ordering more to make up for them would never end.
	if 2*len(f.slow) > len(servers) {
		f.slow = nil
	}
	return f
}

// needed returns how many replicas' worth of capacity a demand takes, the primary and what slow replicas cannot use included.
func (f weightsFitter) needed(demand float64) float64 {
	unit, options := f.spec.capacity.value.usable(), f.spec.routing.value
	lost, budget := 1+f.small, 1.0
	if options.equal {
		lost -= min(f.primary, options.primaryCap()*demand/unit)
	}
	for _, cost := range f.slow {
		share := min(unit/max(demand, 1e-9), budget/cost)
		budget -= share * cost
		lost += 1 - share*demand/unit
	}
	return lost + demand/model.Allow(unit)
}

func (f weightsFitter) least(from int, demand float64, spare int) (int, bool) {
	least, most := f.spec.ReplicaRange()
	if !f.spec.routing.value.equal {
		least = max(least, min(2+spare, most)) // the primary is not there for reads
	}
	size := max(from, least, int(min(math.Ceil(f.needed(demand)), MaxReplicas+1))+spare)
	return size, size <= most
}

func (weightsFitter) lowest(float64, float64, int) int { return 1 }

func (f weightsFitter) serves(size int) float64 {
	low, high := 0.0, float64(size)*f.spec.capacity.value.usable()*2
	for range 60 {
		if middle := (low + high) / 2; f.needed(middle) <= float64(size) {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}

// pairFitter sizes for reads of several replicas. The read size grows with the shard, so a larger one may serve less.
type pairFitter struct{ *solver }

func (f pairFitter) least(from int, demand float64, spare int) (int, bool) {
	l, _ := f.load(&demand)
	least, most := f.spec.ReplicaRange()
	// With replicas out, the shard may be smaller than its bound.
	anySize := f.withBounds(func(b *bounds) { b.minReplicas = 0 })
	for from = max(from, least) - spare; ; {
		first := int(anySize.leastFitting(from, l))
		if first < 0 || first+spare > most {
			return 0, false
		}
		last := first
		for last < first+spare && f.fits(last+1, l) {
			last++
		}
		if last == first+spare {
			return last, true
		}
		from = last + 2
	}
}

func (f pairFitter) fits(size int, l load) bool {
	readSize, ok := f.smallestReadSize(size, 1)
	return ok && l.fits(size, readSize)
}

func (f pairFitter) serves(size int) float64 {
	if readSize, ok := f.smallestReadSize(size, 1); ok {
		return f.spec.MaxDemand(size, readSize)
	}
	return 0
}

// lowest keeps a shard on the far side of a deep dip in capacity while its peaks need a size there.
// Otherwise it would swing each day between a small shard that is all leaders and a large one.
func (f pairFitter) lowest(demand, peak float64, spare int) int {
	const deep, mostSteps = 0.8, 64
	if f.spec.synchronous.set { // the walk below supposes that reads only grow with the shard
		return 1
	}
	small, found := f.least(1, demand, spare)
	large, peakFits := f.least(1, peak, spare)
	if !peakFits && f.spec.bounds.value.maxReplicas > 0 {
		large = nearest(f, peak, spare)
	}
	if !found || large == 0 {
		return 1
	}
	// Capacity is least at the first size of each read size.
	bottom, leastServed := 1, deep*f.serves(small)
	for size, steps := small, 0; size < large && steps < mostSteps && f.ctx.Err() == nil; steps++ {
		readSize, _ := f.smallestReadSize(size, 1)
		size = f.lastFeasible(size, large, func(n int) int { return min(n, readSize) }) + 1
		if served := f.serves(size); size <= large && served < leastServed {
			bottom, leastServed = size+spare, served
		}
	}
	return min(bottom, large)
}
