package model

import (
	"math"
	"math/rand/v2"
)

// kinds lists every way to build a delay. Tests that hold for all range over it.
var kinds = []string{"exponential", "shifted", "lognormal", "weibull", "pareto", "mixture", "histogram", "samples", "rounds"}

func between(rng *rand.Rand, lo, hi float64) float64 { return lo * math.Pow(hi/lo, rng.Float64()) }

// randomDelay returns a delay of about 0.1 s with a finite variance.
func randomDelay(rng *rand.Rand, kind string) Delay {
	scale := between(rng, 0.03, 0.3)
	switch kind {
	case "exponential":
		return Exponential(scale)
	case "shifted":
		return Exponential(scale).Shifted(between(rng, 0.002, 0.05))
	case "lognormal":
		return Lognormal(scale, between(rng, 0.2, 1.3))
	case "weibull":
		return Weibull(scale, between(rng, 0.5, 3))
	case "pareto":
		return Pareto(scale/3, between(rng, 2.5, 8))
	case "mixture":
		if rng.IntN(4) == 0 {
			return Mixture(Component{1, Exponential(scale)}, Component{rng.Float64(), Weibull(scale/5, 0.7)})
		}
		return Mixture(
			Component{rng.Float64() + 0.1, Lognormal(scale/8, 0.1)},
			Component{rng.Float64(), randomDelay(rng, kinds[rng.IntN(len(kinds)-1)]).Shifted(scale / 2)})
	case "histogram":
		var buckets []Bucket
		count := 1.0
		for edge := scale / 8; edge < 4*scale; edge *= 2 {
			count += float64(rng.IntN(2) * rng.IntN(100))
			buckets = append(buckets, Bucket{edge, count})
		}
		return Histogram(append(buckets, Bucket{math.Inf(1), count + float64(rng.IntN(5))}))
	case "samples":
		return Samples(draws(rng, Lognormal(scale, 0.8), 30))
	}
	rounds := make([][]float64, 12)
	for i := range rounds {
		rounds[i] = draws(rng, Lognormal(between(rng, scale/4, scale*2), 0.4), 4+rng.IntN(3))
	}
	return Rounds(rounds)
}

func randomSystem(rng *rand.Rand, kind string, followers Followers) System {
	s := System{Delay: randomDelay(rng, kind), Followers: followers, CommitPerLeader: between(rng, 0.0003, 0.03)}
	if kind == "rounds" {
		s.Followers = Stream
	}
	if rng.IntN(2) == 0 {
		s.CommitBase = between(rng, 0.001, 0.03)
	}
	if rng.IntN(3) == 0 {
		s.WriteInterval = between(rng, 0.005, 0.2)
	}
	return s
}

func draws(rng *rand.Rand, d Delay, n int) []float64 {
	w := world{system: System{Delay: d}, rng: rng}
	out := make([]float64, n)
	for i := range out {
		out[i] = w.delay()
	}
	return out
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }

func near(got, want, relative float64) bool {
	return got == want || math.Abs(got-want) <= relative*math.Abs(want) && !math.IsInf(want, 0)
}

// typicalDelay fixes the shape of the parametric kinds, for benchmarks.
func typicalDelay(kind string) Delay {
	switch kind {
	case "lognormal":
		return Lognormal(0.1, 1)
	case "weibull":
		return Weibull(0.1, 0.8)
	case "pareto":
		return Pareto(0.1, 3)
	case "mixture":
		return Mixture(Component{1, Lognormal(0.01, 0.3)}, Component{1, Lognormal(0.1, 0.8)})
	}
	return randomDelay(seeded(5), kind)
}
