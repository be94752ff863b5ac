package model

import (
	"math"
	"sort"
)

// Allow returns the greatest value that still counts as within limit. Every
// comparison allows a relative 1e-12, so that rounding cannot decide a tie.
func Allow(limit float64) float64 { return limit * (1 + 1e-12) }

// Target limits the age of reads. A zero MeanAge or TailAge sets no limit.
type Target struct {
	MeanAge      float64
	TailQuantile float64
	TailAge      float64
}

func (t Target) meanLimit() float64 {
	if t.MeanAge == 0 {
		return math.Inf(1)
	}
	return Allow(t.MeanAge)
}

func (t Target) tailMetAt(pt point) bool {
	return t.TailAge == 0 || pt.exceeds(Allow(t.TailAge)) <= lateShare(t.TailQuantile)
}

// Meets reports whether a layout meets a target.
func (m *Model) Meets(at Layout, target Target) bool {
	pt := m.point(at)
	return pt.age().Mean() <= target.meanLimit() && target.tailMetAt(pt)
}

// HoldsUntil returns the greatest replica count, up to at.Replicas, at which
// at's leaders and read size meet the target, or 0 if there is none.
func (m *Model) HoldsUntil(at Layout, target Target) int {
	// Only q depends on n, and it rises with n.
	pt := m.point(at)
	lag := pt.lag()
	var everyRead, followerReads float64
	if target.TailAge > 0 {
		everyRead, followerReads = pt.tailTerms(Allow(target.TailAge))
	}
	fails := func(n int) bool {
		pt.q, pt.misses = missChance(float64(n), at.Leaders, at.ReadSize), n >= at.Leaders+at.ReadSize
		return pt.ageWith(lag).Mean() > target.meanLimit() ||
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
