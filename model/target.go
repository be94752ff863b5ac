package model

import (
	"math"
	"sort"
)

// Allow returns the greatest value that still counts as within limit. Every
// comparison allows a relative 1e-12, so that rounding cannot decide a tie.
func Allow(limit float64) float64 { return limit * (1 + 1e-12) }

// NoLag is the TailLag of a target that allows no lag at all, since zero sets no limit.
const NoLag = 1e-300

// Target limits the age of reads, or their lag D: the part of the age that
// followers add. A zero time sets no limit. Limits on lag need Stream followers,
// and Synchronous writes allow no others.
type Target struct {
	MeanAge      float64
	TailQuantile float64
	TailAge      float64
	MeanLag      float64
	TailLag      float64
}

func (t Target) meanLimit() float64 {
	if t.MeanAge == 0 {
		return math.Inf(1)
	}
	return Allow(t.MeanAge)
}

// restMetAt checks every limit but that on the mean age.
func (t Target) restMetAt(pt point) bool {
	return t.lagMetAt(pt) && (t.TailAge == 0 || pt.exceeds(Allow(t.TailAge)) <= lateShare(t.TailQuantile))
}

func (t Target) lagMetAt(pt point) bool {
	return (t.MeanLag == 0 || pt.age().Follower <= Allow(t.MeanLag)) &&
		(t.TailLag == 0 || pt.lagExceeds(Allow(t.TailLag)) <= lateShare(t.TailQuantile))
}

// Meets reports whether a layout meets a target.
func (m *Model) Meets(at Layout, target Target) bool {
	if m.system.Synchronous != nil {
		return m.CommitsInTime(at) && target.lagMetAt(m.lagPoint(at))
	}
	pt := m.point(at)
	return pt.age().Mean() <= target.meanLimit() && target.restMetAt(pt)
}

// HoldsUntil returns the greatest replica count, up to at.Replicas, at which
// at's leaders and read size meet the target, or 0 if there is none.
func (m *Model) HoldsUntil(at Layout, target Target) int {
	if m.system.Synchronous != nil {
		return m.holdsWaitingUntil(at, target)
	}
	// Only q depends on n, and it rises with n.
	pt := m.point(at)
	lag := pt.lag()
	var everyRead, followerReads float64
	if target.TailAge > 0 {
		everyRead, followerReads = pt.tailTerms(Allow(target.TailAge))
	}
	fails := func(n int) bool {
		pt.q, pt.misses = missChance(float64(n), at.Leaders, at.ReadSize), n >= at.Leaders+at.ReadSize
		return pt.ageWith(lag).Mean() > target.meanLimit() || !target.lagMetAt(pt) ||
			everyRead+pt.q*followerReads > lateShare(target.TailQuantile)
	}
	fewest := max(at.Leaders, at.ReadSize)
	switch {
	case !fails(at.Replicas):
		return at.Replicas
	case fails(fewest):
		return 0
	}
	return fewest - 1 + sort.Search(at.Replicas-fewest, func(i int) bool { return fails(fewest + i) })
}
