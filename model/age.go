package model

import (
	"context"
	"math"
)

// Followers says what a follower does with a write for which it is late.
type Followers int

const (
	// Preempt followers drop the write and try the next, as in the paper.
	Preempt Followers = iota
	// Stream followers apply every write in order, and the delay is their lag.
	Stream
)

// System describes how a store replicates. With l leaders, a write commits in
// c = CommitBase + l·CommitPerLeader, and writes come p = max(c, WriteInterval)
// apart. p must be positive.
type System struct {
	Delay           Delay
	Followers       Followers
	CommitBase      float64
	CommitPerLeader float64
	WriteInterval   float64
	// Synchronous is nil unless the leaders are the followers that a write waits for.
	Synchronous *Synchronous
}

// Layout is one way to run a shard. Leaders and ReadSize lie in [1, Replicas].
type Layout struct {
	Replicas, Leaders, ReadSize int
}

// Model computes the age of reads in one System. It keeps tables between
// calls, so it is not safe for concurrent use.
type Model struct {
	ctx    context.Context
	system System
	// streams is true when W = M. That holds under Preempt too for a memoryless delay.
	streams bool
	// hazardFalls allows a tighter bound, without which a nearly flat age is slow to search.
	hazardFalls bool
	mesh        *mesh
	recent      [4]recentLeast
	confirmed   map[places]*confirmedRounds
}

// New returns the Model of a system. Once ctx ends, the methods return
// promptly with meaningless values: check ctx.Err before using them.
func New(ctx context.Context, system System) *Model {
	e, isExponential := system.Delay.only().(exponential)
	return &Model{ctx: ctx, system: system, hazardFalls: system.Delay.hazardFalls(), streams: system.Followers == Stream || isExponential && e.shift == 0}
}

// Age is the mean age of a read, by cause.
type Age struct {
	// Commit is c, the time to write the leaders.
	Commit float64
	// Wait is p/2, the mean time since the last commit.
	Wait float64
	// Follower is q·∫W, the cost of reads that meet no leader. It may be +Inf.
	Follower float64
}

// Mean returns the mean age.
func (a Age) Mean() float64 { return a.Commit + a.Wait + a.Follower }

// Age returns E[Δ] = c + p/2 + q·∫W.
func (m *Model) Age(at Layout) Age { return m.point(at).age() }

// Exceeds returns P(Δ > age).
func (m *Model) Exceeds(at Layout, age float64) float64 { return m.point(at).exceeds(age) }

// Quantile returns the least age that the given share of reads stay within,
// for 0 < share < 1. It may be +Inf.
func (m *Model) Quantile(at Layout, share float64) float64 { return m.point(at).quantile(share) }

// LagQuantile returns the least lag that the given share of reads stay within.
func (m *Model) LagQuantile(at Layout, share float64) float64 {
	pt := m.lagPoint(at)
	return quantileOf(pt.lagExceeds, share, 0, pt.p)
}

// Consistent returns the chance that a read returns the newest committed write.
func (m *Model) Consistent(at Layout) float64 {
	pt := m.point(at)
	if math.IsInf(pt.p, 1) {
		return 1 // no write follows
	}
	return max(0, 1-pt.q*pt.least.area(0, pt.p)/pt.p)
}

// point holds the terms of the formulas for one layout.
type point struct {
	c, p, q float64
	// misses is true when a read can miss every leader, even if q underflows.
	misses  bool
	streams bool
	least   least
}

func (m *Model) timing(leaders float64) (c, p float64) {
	c = snap(m.system.CommitBase + leaders*m.system.CommitPerLeader)
	return c, max(c, m.system.WriteInterval)
}

func (m *Model) point(at Layout) point {
	return m.lagPoint(at).after(m.waitOf(at.Replicas, at.Leaders).mean())
}

// after returns the point for commits that also wait so long.
func (pt point) after(waited float64) point {
	pt.c += waited
	pt.p = max(pt.p, pt.c)
	return pt
}

func (m *Model) pointOf(n float64, leaders, readSize int, least least) point {
	c, p := m.timing(float64(leaders))
	return point{
		c: c, p: p, q: missChance(n, leaders, readSize),
		misses: n-float64(leaders+readSize) > -1, streams: m.streams, least: least,
	}
}

// lag returns ∫W, the mean extra age of a read of followers alone (Lemma 2).
func (pt point) lag() float64 {
	if pt.streams {
		return pt.least.area(0, math.Inf(1))
	}
	return retried(pt.least.area(0, pt.p), pt.least.logAbove(pt.p))
}

// retried returns the mean time to the first success, from the mean time spent
// in one attempt and the log of the chance that it fails.
func retried(spent, logFail float64) float64 {
	if logFail == 0 {
		return math.Inf(1)
	}
	return spent / -math.Expm1(logFail)
}

func (pt point) age() Age {
	if !pt.misses {
		return pt.ageWith(0)
	}
	return pt.ageWith(pt.lag())
}

func (pt point) ageWith(lag float64) Age {
	age := Age{Commit: pt.c, Wait: pt.p / 2}
	switch {
	case !pt.misses:
	case math.IsInf(lag, 1):
		age.Follower = lag
	default:
		age.Follower = pt.q * lag
	}
	return age
}
