package model

import "math"

// steps is a least with finitely many values: M is 1 before at[0], above[i]
// from at[i] on, and 0 from the last.
type steps struct {
	at, above []float64
	upTo      []tally // ∫ M over [0, at[i]]
}

func newSteps(at, above []float64) *steps {
	s := &steps{at, above, make([]tally, len(at))}
	s.upTo[0] = tally{sum: at[0]}
	for i := 1; i < len(at); i++ {
		s.upTo[i] = s.upTo[i-1].plus(above[i-1] * (at[i] - at[i-1]))
	}
	return s
}

func (s *steps) logAbove(u float64) float64 {
	if i := countUpTo(s.at, u); i > 0 {
		return math.Log(s.above[i-1])
	}
	return 0
}

func (s *steps) fromZero(u float64) tally {
	u = min(u, s.at[len(s.at)-1])
	if i := countUpTo(s.at, u) - 1; i >= 0 {
		return s.upTo[i].plus(s.above[i] * (u - s.at[i]))
	}
	return tally{sum: u}
}

func (s *steps) area(a, b float64) float64 {
	if i := countUpTo(s.at, a); i > 0 && i < len(s.at) && b <= s.at[i] {
		return s.above[i-1] * (b - a)
	}
	return s.fromZero(b).minus(s.fromZero(a))
}
