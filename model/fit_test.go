package model

import (
	"math"
	"testing"
)

func TestFitsPredictTheAgeOfPublishedMixtures(t *testing.T) {
	// From Bailis et al., "Probabilistically Bounded Staleness for Practical Partial Quorums".
	mix := func(weight, scale, shape, rate float64) Delay {
		return Mixture(Component{weight, Pareto(scale/1e3, shape)}, Component{1 - weight, Exponential(1e-3 / rate)})
	}
	for name, truth := range map[string]Delay{
		"LinkedIn SSD": mix(0.9122, 0.235, 10, 1.66), "LinkedIn disk": mix(0.38, 1.05, 1.51, 0.183), "Yammer": mix(0.939, 3, 3.35, 0.0028),
	} {
		for seed := range uint64(2) {
			data := draws(seeded(seed), truth, 20_000)
			fits, err := FitSamples(t.Context(), data)
			if err != nil {
				t.Fatal(err)
			}
			if fits[0].Family != "pareto + exponential" || !fits[0].Good {
				t.Errorf("%s: best fit is %+v", name, fits[0])
			}
			for _, r := range []int{1, 2, 5} {
				age := func(d Delay) float64 {
					return New(t.Context(), System{Delay: d, Followers: Stream, CommitPerLeader: 1e-6}).Age(Layout{1000, 1, r}).Mean()
				}
				if got, want := age(fits[0].Delay), age(Samples(data)); !near(got, want, 0.05) {
					t.Errorf("%s, r = %d: the fit gives %v and the samples %v", name, r, got, want)
				}
			}
		}
	}
}

func TestFitsRecoverEachFamily(t *testing.T) {
	for family, terms := range map[string][]Term{
		"exponential":         {{KindExponential, 1, 0.02, 0, 0}},
		"shifted exponential": {{KindExponential, 1, 0.02, 0, 0.01}},
		"lognormal":           {{KindLognormal, 1, 3, 0.7, 0}},
		"weibull":             {{KindWeibull, 1, 1e-4, 0.6, 0}},
		"pareto":              {{KindPareto, 1, 0.005, 3, 0}},
		"two lognormals":      {{KindLognormal, 0.3, 0.002, 0.3, 0}, {KindLognormal, 0.7, 0.02, 0.5, 0}},
	} {
		fits, err := FitSamples(t.Context(), draws(seeded(1), delayOf(terms), 20_000))
		if err != nil || fits[0].Family != family {
			t.Fatalf("%s: got %+v, %v", family, fits[0], err)
		}
		for i, want := range terms {
			got := fits[0].Terms[i]
			if !near(got.Weight, want.Weight, 0.04) || !near(got.Scale, want.Scale, 0.04) || !near(got.Shape, want.Shape, 0.04) || !near(got.Shift, want.Shift, 0.04) {
				t.Errorf("%s: got %+v, want %+v", family, got, want)
			}
		}
	}
}

func TestFitBucketsSeesThroughCoarseBuckets(t *testing.T) {
	truth := Lognormal(0.01, 0.9)
	var buckets []Bucket
	for _, edge := range []float64{0.001, 0.005, 0.025, 0.1, math.Inf(1)} {
		buckets = append(buckets, Bucket{edge, 1e5 * (1 - truth.Survival(edge))})
	}
	fits, err := FitBuckets(t.Context(), buckets)
	if err != nil || !fits[0].Good || !near(fits[0].Delay.Mean(), truth.Mean(), 1e-3) {
		t.Errorf("got %+v, %v", fits[0], err)
	}
}

func TestSmallSamplesAreNotOverfitted(t *testing.T) {
	for seed := range uint64(5) {
		if fits, err := FitSamples(t.Context(), draws(seeded(seed), Lognormal(0.1, 1.2), 200)); err != nil || len(fits[0].Terms) > 1 {
			t.Errorf("seed %d: got %+v, %v", seed, fits[0], err)
		}
	}
}

func TestNoFitIsGoodForFourPeaks(t *testing.T) {
	var peaks []Component
	for _, median := range []float64{0.001, 0.01, 0.1, 1} {
		peaks = append(peaks, Component{1, Lognormal(median, 0.05)})
	}
	if fits, err := FitSamples(t.Context(), draws(seeded(1), Mixture(peaks...), 5000)); err != nil || fits[0].Good {
		t.Errorf("got %+v, %v", fits[0], err)
	}
}

func TestTooLittleDataIsRefused(t *testing.T) {
	for _, data := range [][]float64{nil, {0, 0}, {1, 1, 1}, {1, 2}} {
		if _, err := FitSamples(t.Context(), data); err == nil {
			t.Errorf("%v was fitted", data)
		}
	}
}
