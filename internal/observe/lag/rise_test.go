package lag

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// drawn returns lags of which some part are exponential above a floor, and the rest 0.
func drawn(random *rand.Rand, count int, part float64, floor time.Duration) (lags []time.Duration) {
	for range count {
		lag := time.Duration(0)
		if random.Float64() < part {
			lag = floor + time.Duration(random.ExpFloat64()*float64(ms))
		}
		lags = append(lags, lag)
	}
	return lags
}

func TestSteadyLagsShowNoRise(t *testing.T) {
	const windows = 500
	random := rand.New(rand.NewPCG(1, 1))
	found := 0
	for _, part := range []float64{0, 0.05, 0.3, 0.5, 0.8, 1} {
		for range windows {
			if afterRise(drawn(random, 800, part, 0)) != nil {
				found++
			}
		}
	}
	if found > 3 {
		t.Errorf("%d of %d steady windows showed a rise", found, 6*windows)
	}
}

func TestARiseIsFoundWhereverItLiesAndAFallIsNot(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for _, since := range []int{24, 100, 400, 700, 760} {
		for name, pair := range map[string][2][]time.Duration{
			"from fresh":        {drawn(random, 800-since, 0.02, 0), drawn(random, since, 1, 20*ms)},
			"from a little old": {drawn(random, 800-since, 1, 0), drawn(random, since, 1, 20*ms)},
			"with no jitter":    {slices.Repeat([]time.Duration{ms}, 800-since), slices.Repeat([]time.Duration{20 * ms}, since)},
		} {
			low, high := pair[0], pair[1]
			risen := afterRise(slices.Concat(low, high))
			if len(risen) == 0 || slices.Sorted(slices.Values(risen))[len(risen)/4] < 20*ms {
				t.Errorf("%s, %d lags ago: found %d lags, mostly from before it", name, since, len(risen))
			}
			if afterRise(slices.Concat(high, low)) != nil {
				t.Errorf("%s, after %d lags: a fall was taken for a rise", name, since)
			}
		}
	}
}

func TestRecentLagsHideNoEarlierTail(t *testing.T) {
	got := noLessThan([]time.Duration{90, 1, 1, 1, 3, 2}, []time.Duration{3, 2})
	if want := []time.Duration{2, 2, 2, 3, 3, 90}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
