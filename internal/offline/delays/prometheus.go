package delays

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

func readPrometheus(body string, opts Options) (Data, error) {
	wanted := strings.TrimSuffix(opts.Metric, "_bucket")
	metrics, err := scanMetrics(body, wanted)
	if err != nil {
		return Data{}, err
	}
	name, err := chooseMetric(metrics, wanted)
	unit, unitErr := settleUnit(table.HeaderUnit(name), "the name "+text.Printable(name), opts)
	if err := cmp.Or(err, unitErr); err != nil {
		return Data{}, err
	}
	all := slices.Sorted(maps.Keys(metrics[name]))
	var chosen []*series
	for _, key := range all {
		if s := metrics[name][key]; s.has(opts.Labels) {
			chosen = append(chosen, s)
		}
	}
	var data Data
	switch listed := text.Printable(text.ClipTo(strings.Join(all, " "), 1000)); {
	case len(chosen) == 0:
		return Data{}, fmt.Errorf("no series of %s has those labels, whose values count with their letter case; there are %s", text.Printable(name), listed)
	case len(chosen[0].buckets) > 0:
		data, err = addUp(chosen, unit)
	case len(chosen) > 1:
		return Data{}, fmt.Errorf("%s is a summary, whose percentiles cannot be pooled; choose with --label among %s", text.Printable(name), listed)
	default:
		data, err = chosen[0].percentiles(unit)
	}
	data.Columns, data.Unit = []string{name}, unitName(max(unit, 1))
	data.Description += " of " + text.Printable(name) + ", in " + data.Unit
	return data, err
}

// chooseMetric takes a summary unasked only where there is no histogram, as most programs have some of their own.
func chooseMetric(metrics metrics, wanted string) (string, error) {
	var histograms, summaries []string
	for _, name := range slices.Sorted(maps.Keys(metrics)) {
		all := slices.Collect(maps.Values(metrics[name]))
		if slices.ContainsFunc(all, func(s *series) bool { return len(s.buckets) > 0 }) {
			histograms = append(histograms, name)
		} else if slices.ContainsFunc(all, func(s *series) bool { return len(s.quantiles) > 0 }) {
			summaries = append(summaries, name)
		}
		// A _sum with other labels than its buckets is of no use.
		maps.DeleteFunc(metrics[name], func(_ string, s *series) bool { return len(s.buckets)+len(s.quantiles) == 0 })
	}
	names, what := histograms, "histograms"
	if len(names) == 0 {
		names, what = summaries, "summaries"
	}
	switch {
	case len(names) == 0:
		return "", errors.New("there is no whole _bucket series")
	case wanted == "" && len(names) > 1:
		return "", fmt.Errorf("there are %d %s; choose with --metric: %s", len(names), what, text.Printable(text.ClipTo(strings.Join(names, ", "), 1000)))
	case wanted == "":
		return names[0], nil
	case len(metrics[wanted]) == 0:
		return "", fmt.Errorf("there is no histogram %s; %s", text.Quote(wanted), text.ClipTo(text.Suggest(wanted, slices.Concat(histograms, summaries)), 1000))
	}
	return wanted, nil
}

func addUp(chosen []*series, unit time.Duration) (Data, error) {
	var sum cumulative
	line, seconds := 0, 0.0
	for _, s := range chosen {
		if len(s.buckets) == 0 {
			return Data{}, errors.New("some series of the metric have buckets and some do not; choose with --label")
		}
		line, seconds = s.buckets[0].line, seconds+s.sum*unit.Seconds()
		buckets, err := checkSeries(s.buckets, unit)
		switch {
		case err != nil:
			return Data{}, err
		case sum == nil:
			sum = buckets
		case !slices.EqualFunc(sum, buckets, func(a, b model.Bucket) bool { return a.UpTo == b.UpTo }):
			return Data{}, fmt.Errorf("line %d: this series has other buckets than the one before; choose with --label", line)
		default:
			for i := range sum {
				sum[i].Count += buckets[i].Count
			}
		}
	}
	if err := sum.check(line); err != nil {
		return Data{}, err
	}
	total := sum[len(sum)-1].Count
	data := Data{Buckets: sum, mean: seconds / total, Description: fmt.Sprintf("%s observations in %s", text.Decimal(total, 12), text.Plural(len(sum), "bucket"))}
	if len(chosen) > 1 {
		data.Notes = append(data.Notes, fmt.Sprintf("Added up %d label sets; choose among them with --label, as in %s.", len(chosen), text.Printable(text.ClipTo(strings.Trim(chosen[0].labels.String(), "{}"), 200))))
	}
	if len(sum) > 1 && sum[len(sum)-2].Count < total {
		data.Notes = append(data.Notes, "Some delays are above the last finite bucket, so the tail is extrapolated.")
	}
	return data, nil
}

func (s *series) percentiles(unit time.Duration) (_ Data, err error) {
	for i, p := range s.quantiles {
		if math.IsNaN(p.share+p.seconds) || min(p.share, p.seconds) < 0 {
			err = errors.New("the quantile or its value is negative or not a number")
		} else {
			s.quantiles[i].seconds, err = inSeconds(p.seconds, 0, unit)
		}
		if err != nil {
			return Data{}, fmt.Errorf("line %d: %w", p.line, err)
		}
	}
	return fromPercentiles(s.quantiles)
}

func checkSeries(series []bucketAt, unit time.Duration) (buckets cumulative, err error) {
	slices.SortStableFunc(series, func(a, b bucketAt) int { return cmp.Compare(a.UpTo, b.UpTo) })
	for i, b := range series {
		switch {
		case math.IsNaN(b.UpTo) || b.UpTo < 0:
			err = errors.New("the le label is missing, negative or not a number")
		case math.IsNaN(b.Count) || b.Count < 0 || b.Count > 1e100:
			err = errors.New("the count is negative or not a finite number")
		case i > 0 && b.UpTo == series[i-1].UpTo:
			err = fmt.Errorf("this bucket is also on line %d; give one scrape", series[i-1].line)
		case !math.IsInf(b.UpTo, 1):
			if b.UpTo, err = inSeconds(b.UpTo, 0, unit); err == nil && i == len(series)-1 {
				err = errors.New(`the series ends without le="+Inf", so part of it is missing`)
			}
		}
		if err == nil {
			err = buckets.add(b.Bucket)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", b.line, err)
		}
	}
	return buckets, nil
}
