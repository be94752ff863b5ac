package model

import (
	"math"
	"testing"
)

func freshestByTrial(m *Model, s Search) (int, bool) {
	means, lowest := map[int]float64{}, math.Inf(1)
	for l := s.MinLeaders; l <= min(s.MaxLeaders, s.Replicas); l++ {
		if at := (Layout{s.Replicas, l, s.ReadSize}); m.Meets(at, s.Target) {
			means[l] = m.Age(at).Mean()
			lowest = min(lowest, means[l])
		}
	}
	for l := s.MinLeaders; l <= s.Replicas; l++ {
		if mean, ok := means[l]; ok && mean <= Allow(lowest) {
			return l, true
		}
	}
	return 0, false
}

func TestFreshestAgreesWithTryingEveryLeaderCount(t *testing.T) {
	rng := seeded(2)
	for _, kind := range kinds {
		for i := range 300 {
			system := randomSystem(rng, kind, Followers(i%2))
			system.CommitPerLeader /= between(rng, 1, 10)
			m, n := New(t.Context(), system), int(between(rng, 1, 400))
			s := Search{Replicas: n, ReadSize: int(between(rng, 1, float64(min(n, 20)))), MinLeaders: 1 + rng.IntN(min(n, 3)), MaxLeaders: 3 + rng.IntN(2*n)}
			// Targets taken from a real layout sit exactly on the edge.
			some := Layout{n, 1 + rng.IntN(n), s.ReadSize}
			if mean := m.Age(some).Mean(); i%3 > 0 && !math.IsInf(mean, 1) {
				s.Target.MeanAge = mean
			}
			if tail := m.Quantile(some, 0.95); i%5 > 1 && !math.IsInf(tail, 1) {
				s.Target.TailQuantile, s.Target.TailAge = 0.95, tail*[]float64{1, 0.9}[rng.IntN(2)]
			}
			got, ok := m.Freshest(s)
			want, wantOK := freshestByTrial(m, s)
			if ok != wantOK || m.Feasible(s) != wantOK || ok && got != want {
				t.Fatalf("%s #%d %+v: got %d, %v; want %d, %v", kind, i, s, got, ok, want, wantOK)
			}
		}
	}
}

func TestFreshestFindsTheLowerOfTwoMinima(t *testing.T) {
	// The age has a dip where the commit covers the fast delays, and another where it covers all.
	m := New(t.Context(), System{Delay: Samples([]float64{0.01, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2}), CommitPerLeader: 0.001})
	minima, mean := 0, func(l int) float64 { return m.Age(Layout{1000, l, 1}).Mean() }
	for l := 2; l < 1000; l++ {
		if mean(l) < mean(l-1) && mean(l) < mean(l+1) {
			minima++
		}
	}
	if got, _ := m.Freshest(Search{Replicas: 1000, ReadSize: 1, MinLeaders: 1, MaxLeaders: 1000}); minima != 2 || got != 10 {
		t.Errorf("%d minima, leaders = %d; want 2 and 10", minima, got)
	}
}

func TestQuantileInvertsExceeds(t *testing.T) {
	rng := seeded(3)
	for _, kind := range kinds {
		for i := range 40 {
			m, at := New(t.Context(), randomSystem(rng, kind, Followers(i%2))), Layout{30, 1 + rng.IntN(25), 1 + rng.IntN(8)}
			share := 1 - between(rng, 1e-6, 0.9)
			x := m.Quantile(at, share)
			if math.IsInf(x, 1) {
				x = 1e100
				if m.Exceeds(at, x) <= 1-share {
					t.Fatalf("%s %v: quantile %v is finite", kind, at, share)
				}
			} else if m.Exceeds(at, x*(1+1e-9)) > Allow(1-share) || m.Exceeds(at, x*(1-1e-9)) <= 1-share {
				t.Fatalf("%s %v: quantile %v = %v, but %v exceed it", kind, at, share, x, m.Exceeds(at, x))
			}
		}
	}
}
