package model

import (
	"math"
	"math/rand/v2"
	"sort"
)

// Bucket counts the delays that are at most UpTo, as in Prometheus.
type Bucket struct {
	UpTo  float64
	Count float64
}

// Histogram is uniform inside each bucket, the first of which starts at 0.
// Bounds rise, counts do not fall, and the last count is positive. The last
// bound may be +Inf if the one before it is positive; mass there is that bound
// plus an exponential with that bound as its mean.
func Histogram(buckets []Bucket) Delay {
	h := histogram{edges: []float64{0}, counts: []float64{0}}
	total := buckets[len(buckets)-1].Count
	for _, b := range buckets {
		if !math.IsInf(b.UpTo, 1) {
			h.edges = append(h.edges, b.UpTo)
			h.counts = append(h.counts, b.Count)
		}
	}
	last := h.edges[len(h.edges)-1]
	return Mixture(
		Component{h.total(), single(h)},
		Component{total - h.total(), Exponential(last).Shifted(last)},
	)
}

// histogram has counts[i] delays at or below edges[i], and counts[0] = 0.
type histogram struct{ edges, counts []float64 }

func (h histogram) total() float64 { return h.counts[len(h.counts)-1] }

func (h histogram) split(u float64) (below, above float64) {
	i := countUpTo(h.edges, u)
	switch i {
	case 0:
		return 0, 1
	case len(h.edges):
		return 1, 0
	}
	density := (h.counts[i] - h.counts[i-1]) / (h.edges[i] - h.edges[i-1])
	below = h.counts[i-1] + density*(u-h.edges[i-1])
	above = h.total() - h.counts[i] + density*(h.edges[i]-u)
	return below / h.total(), above / h.total()
}

func (h histogram) mean() float64 {
	sum := 0.0
	for i := 1; i < len(h.edges); i++ {
		sum += (h.counts[i] - h.counts[i-1]) / h.total() * (h.edges[i] + h.edges[i-1]) / 2
	}
	return sum
}

func (h histogram) knots() []float64        { return h.edges }
func (histogram) span() float64             { return 0 }
func (histogram) rest(float64, int) float64 { return 0 }
func (h histogram) shifted(by float64) law  { return histogram{shiftAll(h.edges, by), h.counts} }

func (h histogram) draw(rng *rand.Rand) float64 {
	i := min(countUpTo(h.counts, rng.Float64()*h.total()), len(h.counts)-1)
	return h.edges[i-1] + rng.Float64()*(h.edges[i]-h.edges[i-1])
}

// countUpTo returns how many of the sorted values are at most u.
func countUpTo(sorted []float64, u float64) int {
	return sort.Search(len(sorted), func(i int) bool { return sorted[i] > u })
}
