package model

import (
	"math"
	"sort"
)

// Search asks about the leader counts from MinLeaders to MaxLeaders, at one
// replica count and read size. 1 ≤ MinLeaders ≤ Replicas, and MaxLeaders may
// be greater than Replicas.
type Search struct {
	Replicas, ReadSize     int
	MinLeaders, MaxLeaders int
	Target                 Target
}

// Feasible reports whether some leader count meets the target.
func (m *Model) Feasible(s Search) bool {
	if m.system.Synchronous != nil {
		most := m.mostInTime(s)
		return most >= s.MinLeaders && s.Target.lagMetAt(m.lagPoint(Layout{s.Replicas, most, s.ReadSize}))
	}
	sc := m.newScan(s, float64(s.Replicas), s.ReadSize)
	return sc.anyMeets()
}

// FeasibleAlong is a quick, optimistic Feasible for many shard sizes at once.
// If it is false, no read size r from s.ReadSize to lastReadSize meets the
// target with r·replicasPerRead replicas or more. s.Replicas is not used.
func (m *Model) FeasibleAlong(s Search, replicasPerRead float64, lastReadSize int) bool {
	if m.system.Synchronous != nil {
		return true // a larger shard may be the fresher
	}
	// With n/r fixed, q = Π (1 − r/(n−i)) is least at the first r, and M at the last.
	sc := m.newScan(s, replicasPerRead*float64(s.ReadSize), lastReadSize)
	return sc.anyMeets()
}

// Freshest returns the leader count with the least mean age among those that
// meet the target, the smaller on a tie. It is exact however many minima the
// age has. With a zero Target it always succeeds.
func (m *Model) Freshest(s Search) (leaders int, ok bool) {
	if m.system.Synchronous != nil {
		return m.fewestWaitedFor(s)
	}
	sc := m.newScan(s, float64(s.Replicas), s.ReadSize)
	if sc.to < sc.from {
		return 0, false
	}
	if !sc.convex() && sc.to-sc.from >= worthRelaxing {
		sc.try(sc.relaxedMinimum())
	}
	sc.improve(sc.from, sc.to)
	if sc.best == 0 {
		return s.MinLeaders, false
	}
	if tied := sc.firstWithin(sc.from, sc.best-1, min(Allow(sc.bestMean), s.Target.meanLimit())); tied > 0 {
		return tied, true
	}
	return sc.best, true
}

// scan is a branch-and-bound search over the leader counts in [from, to].
type scan struct {
	m        *Model
	n        float64
	readSize int
	least    least
	target   Target
	from, to int
	// certain is the least leader count at which every read meets a leader.
	certain int

	best        int // 0 until one meets the target
	bestMean    float64
	firstWillDo bool
}

func (m *Model) newScan(s Search, n float64, followersRead int) scan {
	sc := scan{
		m: m, n: n, readSize: s.ReadSize, least: m.leastOf(followersRead), target: s.Target,
		from: s.MinLeaders, certain: int(math.Ceil(n)) - s.ReadSize + 1,
	}
	// Leaders past certain add commit time and buy nothing.
	sc.to = min(s.MaxLeaders, max(sc.from, sc.certain))
	// No read is younger than the commit time.
	for _, limit := range [...]float64{s.Target.MeanAge, s.Target.TailAge} {
		if limit > 0 && m.system.CommitPerLeader > 0 {
			sc.to = int(max(0, min(float64(sc.to), (limit-m.system.CommitBase)/m.system.CommitPerLeader+1)))
		}
	}
	return sc
}

func (s *scan) point(leaders int) point { return s.m.pointOf(s.n, leaders, s.readSize, s.least) }

// convex reports whether ∫W is the same for every l, which makes the mean convex.
func (s *scan) convex() bool {
	_, first := s.m.timing(float64(s.from))
	_, last := s.m.timing(float64(s.to))
	return s.m.streams || first == last
}

func (s *scan) anyMeets() bool {
	s.firstWillDo = true
	s.improve(s.from, s.to)
	return s.best > 0
}

// beats reports whether a mean would replace the incumbent. The margin is far
// inside a tie, and keeps rounding noise from forcing a flat curve open.
func (s *scan) beats(mean float64) bool {
	if s.best == 0 {
		return mean <= s.target.meanLimit()
	}
	return !s.firstWillDo && mean < s.bestMean*(1-1e-14)
}

func (s *scan) try(leaders int) {
	pt := s.point(leaders)
	if mean := pt.age().Mean(); s.beats(mean) && s.target.restMetAt(pt) {
		s.best, s.bestMean = leaders, mean
	}
}

func (s *scan) improve(a, b int) {
	if a > b || s.m.ctx.Err() != nil {
		return
	}
	if a == b {
		s.try(a)
		return
	}
	floor, at := s.meanFloor(a, b)
	if !s.beats(floor) || s.restRuledOut(a, b) {
		return
	}
	if s.try(at); !s.beats(floor) {
		return
	}
	// The half with the floor's minimum goes first: it is the likelier to prune the other.
	if mid := (a + b) / 2; at <= mid {
		s.improve(a, mid)
		s.improve(mid+1, b)
	} else {
		s.improve(mid+1, b)
		s.improve(a, mid)
	}
}

// firstWithin returns the least l in [a, b] that meets the tail target with a
// mean of at most limit, or 0.
func (s *scan) firstWithin(a, b int, limit float64) int {
	if a > b || s.m.ctx.Err() != nil {
		return 0
	}
	// On a single l both bounds are exact.
	if floor, _ := s.meanFloor(a, b); floor > limit || s.restRuledOut(a, b) {
		return 0
	}
	if a == b {
		return a
	}
	mid := (a + b) / 2
	if found := s.firstWithin(a, mid, limit); found > 0 {
		return found
	}
	return s.firstWithin(mid+1, b, limit)
}

// meanFloor bounds the mean age on [a, b] from below, and returns where the
// bound is least. It fixes ∫W at a floor; what is left, c + p/2 + q·floor, is
// convex in l, so its minimum is where its slope turns.
func (s *scan) meanFloor(a, b int) (floor float64, at int) {
	var lag float64
	if s.m.streams {
		lag = s.least.area(0, math.Inf(1))
	} else {
		// ∫₀^p M rises with p and M(p) falls.
		_, first := s.m.timing(float64(a))
		_, last := s.m.timing(float64(b))
		if s.m.hazardFalls {
			last = first // ∫W is one over the mean hazard up to p, so it rises with p
		}
		lag = retried(s.least.area(0, first), s.least.logAbove(last))
	}
	rises := func(l int) bool {
		system := &s.m.system
		nextCommit := system.CommitBase + float64(l+1)*system.CommitPerLeader
		cost := system.CommitPerLeader + min(system.CommitPerLeader, max(0, nextCommit-system.WriteInterval))/2
		return l >= s.certain || cost >= lag*missChance(s.n, l, s.readSize)*min(1, float64(s.readSize)/(s.n-float64(l)))
	}
	switch {
	case math.IsInf(lag, 1):
		at = min(max(a, s.certain), b)
	case a == b || rises(a):
		at = a
	case !rises(b - 1):
		at = b
	default:
		at = a + sort.Search(b-1-a, func(i int) bool { return rises(a + i) })
	}
	return s.point(at).ageWith(lag).Mean(), at
}

// restRuledOut reports whether no l in [a, b] can meet the limits beside the
// mean age. Lag falls as l grows. For the tail it tests an age that is stochastically below all of theirs.
func (s *scan) restRuledOut(a, b int) bool {
	if s.target.MeanLag+s.target.TailLag > 0 && !s.target.lagMetAt(s.point(b)) {
		return true
	}
	if s.target.TailAge == 0 {
		return false
	}
	pt, age := s.point(b), Allow(s.target.TailAge)
	c, p := s.m.timing(float64(a))
	if pt.streams || p == pt.p {
		pt.c, pt.p = c, p
	} else {
		// Counted in periods, a read is youngest where the period is longest.
		age = pt.c + (age-c)*pt.p/p
	}
	return pt.exceeds(age) > lateShare(s.target.TailQuantile)
}
