package prometheus

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	prommodel "github.com/prometheus/common/model"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// convert turns one shard's series into the value of an input key.
func convert(key string, series prommodel.Vector, steady *inputs.SteadyMeasurement, maxInputAge time.Duration) (string, error) {
	switch {
	case len(series) == 0:
		return "", errors.New("the result is empty")
	case slices.ContainsFunc(series, func(s *prommodel.Sample) bool { return s.Histogram != nil }):
		return "", errors.New("native histograms are not read; query classic buckets")
	case key == watch.Measured:
		buckets, err := readBuckets(series)
		if err != nil {
			return "", err
		}
		m := inputs.Measured{Delay: inputs.Delay{Kind: "histogram", Buckets: spell(buckets)}}
		var figures []float64
		for _, b := range buckets {
			// The share above each bound, with a floor so that a stray sample is no change.
			figures = append(figures, 1.01-b.Count/buckets[len(buckets)-1].Count)
		}
		steady.Offer(m, figures, maxInputAge, time.Now())
		return steady.Document, nil
	case len(series) > 1:
		return "", errors.New("there are several series for the shard; aggregate them with sum by or max by")
	case key == watch.Replicas:
		n, err := policy.ParseReplicas(series[0].Value.String())
		return strconv.Itoa(n), err
	}
	demand, err := policy.ParseDemand(series[0].Value.String())
	return source.FormatDemand(demand), err
}

func readBuckets(series prommodel.Vector) ([]model.Bucket, error) {
	var buckets []model.Bucket
	spelt := map[prommodel.LabelValue]bool{}
	for _, s := range series {
		bound, err := strconv.ParseFloat(string(s.Metric[prommodel.BucketLabel]), 64)
		if err != nil || math.IsNaN(bound) || bound < 0 {
			return nil, errors.New("a series has no le label in seconds; keep it with sum by (le, …)")
		}
		count, err := text.Number(s.Value.String())
		if err != nil {
			return nil, err
		}
		if spelt[s.Metric[prommodel.BucketLabel]] {
			return nil, errors.New("there are several series for one bucket; aggregate them with sum by (le, …)")
		}
		spelt[s.Metric[prommodel.BucketLabel]] = true
		// Prometheus 3 writes le="1" as le="1.0", and a sum keeps the two apart.
		if i := slices.IndexFunc(buckets, func(b model.Bucket) bool { return b.UpTo == bound }); i >= 0 {
			buckets[i].Count += count
		} else {
			buckets = append(buckets, model.Bucket{UpTo: bound, Count: count})
		}
	}
	slices.SortFunc(buckets, func(a, b model.Bucket) int { return cmp.Compare(a.UpTo, b.UpTo) })
	for i := 1; i < len(buckets); i++ {
		switch before, b := buckets[i-1], &buckets[i]; {
		case b.Count < before.Count*(1-1e-6):
			return nil, fmt.Errorf("the counts are not cumulative at le=%v", b.UpTo)
		default:
			b.Count = max(b.Count, before.Count) // sums of rates can fall by a rounding error
		}
	}
	switch last := len(buckets) - 1; {
	case last == 0 || !math.IsInf(buckets[last].UpTo, 1) || buckets[last-1].UpTo == 0:
		return nil, errors.New("the histogram needs a finite bucket and a +Inf one")
	case buckets[last].Count == 0:
		return nil, errors.New("the histogram holds no observations")
	}
	return buckets, nil
}

// spell gives buckets as a spec has them. Bounds that round to one time become one bucket.
func spell(buckets []model.Bucket) (spelt []inputs.Bucket) {
	for _, b := range buckets {
		bound := "+Inf"
		if !math.IsInf(b.UpTo, 1) {
			bound = text.SecondsTo(math.Round(b.UpTo*1e9)/1e9, 12)
		}
		spelt = slices.DeleteFunc(spelt, func(earlier inputs.Bucket) bool { return earlier.UpTo == bound })
		spelt = append(spelt, inputs.Bucket{UpTo: bound, Count: text.Round(b.Count, 12)})
	}
	return spelt
}
