package delays

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"sort"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// tally takes samples in bounded memory. It keeps the first as they came, and a
// count of each distinct value. Only if those grow too many are they rounded.
type tally struct {
	first  []float64
	counts map[float64]int
	// most bounds the distinct values, and rounding is how many low bits they have lost.
	most     int
	rounding int
	sorted   []model.Bucket

	count int
	sum   float64
	// largest holds the few greatest samples, greatest first.
	largest []located
}

type located struct {
	seconds float64
	line    int
}

const (
	keptInOrder = 1000
	keptLargest = 5
)

func newTally(most int) *tally { return &tally{counts: map[float64]int{}, most: most} }

func (t *tally) round(x float64) float64 {
	if t.rounding == 0 {
		return x
	}
	return math.Float64frombits((math.Float64bits(x) + 1<<(t.rounding-1)) >> t.rounding << t.rounding)
}

func (t *tally) add(seconds float64, times, line int) {
	t.count, t.sum = t.count+times, t.sum+seconds*float64(times)
	for range min(times, keptInOrder-len(t.first)) {
		t.first = append(t.first, seconds)
	}
	for i := 0; i < times && (len(t.largest) < keptLargest || seconds > t.largest[keptLargest-1].seconds); i++ {
		at := sort.Search(len(t.largest), func(i int) bool { return t.largest[i].seconds < seconds })
		t.largest = slices.Insert(t.largest, at, located{seconds, line})
		t.largest = t.largest[:min(len(t.largest), keptLargest)]
	}
	for t.counts[t.round(seconds)] += times; len(t.counts) > t.most; {
		// The first rounding leaves 14 bits, a relative error of 3e-5.
		t.rounding = max(38, t.rounding+2)
		rounded := map[float64]int{}
		for x, count := range t.counts {
			rounded[t.round(x)] += count
		}
		t.counts = rounded
	}
}

func (t *tally) mean() float64 { return t.sum / float64(t.count) }

// counted returns each distinct sample with the count of those up to it. No sample may be added after it.
func (t *tally) counted() []model.Bucket {
	if t.sorted == nil {
		total := 0
		for _, x := range slices.Sorted(maps.Keys(t.counts)) {
			total += t.counts[x]
			t.sorted = append(t.sorted, model.Bucket{UpTo: x, Count: float64(total)})
		}
	}
	return t.sorted
}

func (t *tally) curve() (curve []model.Bucket) {
	counted := t.counted()
	// Even steps in the log-odds give both tails their share of the points.
	for odds := -20.0; odds <= 20; odds += 0.25 {
		rank := math.Floor(float64(t.count) / (1 + math.Exp(-odds)))
		value := counted[sort.Search(len(counted)-1, func(i int) bool { return counted[i].Count > rank })].UpTo
		bound := text.Round(value, 4)
		if bound < value {
			bound = text.Round(value*1.0005, 4)
		}
		within := sort.Search(len(counted), func(i int) bool { return counted[i].UpTo > bound })
		if len(curve) == 0 || bound > curve[len(curve)-1].UpTo {
			curve = append(curve, model.Bucket{UpTo: bound, Count: counted[max(within, 1)-1].Count})
		}
	}
	return curve
}

// warnings says how the samples would mislead. at names a row.
func (t *tally) warnings(at func(line int) string) (warnings []string) {
	counted := t.counted()
	if zeros := counted[0].Count / float64(t.count); counted[0].UpTo == 0 && zeros >= 0.5 {
		step := math.Inf(1)
		for i := 1; i < len(counted); i++ {
			step = min(step, counted[i].UpTo-counted[i-1].UpTo)
		}
		if step > 0.999e-3 {
			return []string{fmt.Sprintf("%s%% of the samples are zero at a resolution of %s. The lag below that is unknown, so advice from this fit is too hopeful; measure with a finer clock.",
				text.Decimal(100*zeros, 2+int(zeros/0.995)), text.Seconds(step))}
		}
	}
	var places []string
	rest := t.sum
	for i, s := range t.largest[:min(len(t.largest), t.count/10)] {
		places, rest = append(places, at(s.line)), rest-s.seconds
		// Among few samples the greatest always hold much of the sum, so they must also stand far apart.
		without, alone := max(0, rest)/float64(t.count-i-1), i+1 == len(t.largest) || t.largest[i+1].seconds < s.seconds/4
		if rest < t.sum/2 && s.seconds > 20*without && alone {
			return []string{fmt.Sprintf("Most of the mean of %s comes from %s of %s or more, at %s. Without that the mean is %s.",
				text.Seconds(t.mean()), text.Plural(i+1, "sample"), text.Seconds(s.seconds), strings.Join(places, " and "), text.Seconds(without))}
		}
	}
	return nil
}
