package model

import (
	"context"
	"math"
	"slices"
)

// Pool is a set of servers over which single reads are spread. Like a Model,
// it is not safe for concurrent use.
type Pool struct {
	servers []point
	// wait is for what a commit waits, beyond base.
	wait commitWait
	base float64
}

// NewPool returns the pool of servers with the given delays, which stream the
// writes of a system with one leader. A nil delay is that leader's. The
// system's own Delay, Followers and Synchronous are not used.
func NewPool(ctx context.Context, system System, delays []*Delay) Pool {
	p := Pool{wait: noWait}
	system.Followers, system.Synchronous = Stream, nil
	for _, d := range delays {
		system.Delay = Samples([]float64{0})
		if d != nil {
			system.Delay = *d
		}
		m := New(ctx, system)
		c, period := m.timing(1)
		p.base = c
		p.servers = append(p.servers, point{c: c, p: period, q: 1, misses: true, streams: true, least: m.leastOf(1)})
	}
	return p
}

// NewSynchronousPool is NewPool for writes that wait for the first so many followers, whose delays are independent.
func NewSynchronousPool(ctx context.Context, system System, delays []*Delay, count int) Pool {
	p := NewPool(ctx, system, delays)
	var followers []Delay
	var all []Component
	for _, d := range delays {
		if d != nil {
			followers, all = append(followers, *d), append(all, Component{1, *d})
		}
	}
	if count = min(count, len(followers)); count == 0 {
		return p
	}
	mesh := newMesh(Mixture(all...))
	w := waitAmong(ctx, mesh, count, followers)
	waited, place := w.mean(), 0
	p.wait = commitWait{func() float64 { return waited }, w.exceeds}
	for i, d := range delays {
		pt := &p.servers[i]
		switch *pt = pt.after(waited); {
		case d == nil:
		case count == len(followers):
			pt.least = samples{0}.least(1)
		default:
			others := slices.Delete(slices.Clone(followers), place, place+1)
			pt.least = afterWait{waitAmong(ctx, mesh, count, others), pt.least, -1}
			place++
		}
	}
	return p
}

// Commit returns the mean commit time, and that at CommitQuantile.
func (p Pool) Commit() (mean, tail float64) {
	return p.base + p.wait.mean(), p.base + p.wait.quantile(max(p.base, 1e-3))
}

// OldReads returns the chance that a read of one server lacks a write that has just been confirmed.
func (p Pool) OldReads(server int) float64 { return p.servers[server].lagExceeds(0) }

// Costs returns each server's figure over a target's, for the mean and for the
// tail. Shares w meet the target when Σ wᵢ·xᵢ ≤ 1 for both. A limit that is not
// set costs nothing.
func (p Pool) Costs(t Target) (costs Costs) {
	for _, pt := range p.servers {
		var mean, tail float64
		if t.MeanAge > 0 {
			mean = pt.age().Mean() / t.MeanAge
		} else if t.MeanLag > 0 {
			mean = pt.lag() / t.MeanLag
		}
		if t.TailAge > 0 {
			tail = pt.exceeds(Allow(t.TailAge)) / (1 - t.TailQuantile)
		} else if t.TailLag > 0 {
			tail = pt.lagExceeds(Allow(t.TailLag)) / (1 - t.TailQuantile)
		}
		costs[0], costs[1] = append(costs[0], mean), append(costs[1], tail)
	}
	return costs
}

// Freshness is the age and lag of reads. Any of them may be +Inf.
type Freshness struct{ MeanAge, MeanLag, TailAge, TailLag float64 }

// Freshness returns the figures of reads that are spread by shares, with the tails at a quantile.
func (p Pool) Freshness(shares []float64, quantile float64) Freshness {
	over := func(figure func(point, float64) float64) func(float64) float64 {
		return func(x float64) (sum float64) {
			for i, pt := range p.servers {
				if shares[i] > 0 {
					sum += shares[i] * figure(pt, x)
				}
			}
			return sum
		}
	}
	first, lag := p.servers[0], over(func(pt point, _ float64) float64 { return pt.lag() })(0)
	return Freshness{
		first.c + first.p/2 + lag, lag,
		quantileOf(over(point.exceeds), quantile, first.c, first.p), quantileOf(over(point.lagExceeds), quantile, 0, first.p),
	}
}

// MeanLag returns one server's mean lag.
func (p Pool) MeanLag(server int) float64 { return p.servers[server].lag() }

// LagQuantile returns the least lag that a share of one server's reads stay within.
func (p Pool) LagQuantile(server int, share float64) float64 {
	return quantileOf(p.servers[server].lagExceeds, share, 0, p.servers[server].p)
}

// Costs holds xᵢ for each server: first for the mean target, then for the tail's.
type Costs [2][]float64

// Worst returns the larger of the two sums Σ wᵢ·xᵢ.
func (c Costs) Worst(shares []float64) float64 { return math.Max(dot(shares, c[0]), dot(shares, c[1])) }

// dot takes no share of an infinite cost to be no cost.
func dot(shares, costs []float64) (sum float64) {
	for i, share := range shares {
		if share > 0 {
			sum += share * costs[i]
		}
	}
	return sum
}
