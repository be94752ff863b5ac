package delays

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/freshd/freshd/internal/offline/block"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

// Report is the outcome of a fit, in the form that freshd fit prints.
type Report struct {
	Delay block.Delay `json:"delay"`
	Data  string      `json:"data"`
	// Columns and Unit are those used. Samples and Mean are given where the data is samples.
	Columns []string       `json:"columns,omitempty"`
	Unit    string         `json:"unit,omitempty"`
	Samples int            `json:"samples,omitempty"`
	Mean    policy.Seconds `json:"mean_seconds,omitempty"`
	Ranking []Ranked       `json:"ranking"`
	// Rounds and Servers are given where several columns were pooled.
	Rounds  *block.Rounds  `json:"rounds,omitempty"`
	Servers []block.Server `json:"servers,omitempty"`
	// Empirical is the data itself as a delay, given when no fit will do.
	Empirical *block.Delay `json:"empirical,omitempty"`
	Notes     []string     `json:"notes"`
	Warnings  []string     `json:"warnings"`
}

// Ranked is one family's best fit.
type Ranked struct {
	Family   string      `json:"family"`
	Good     bool        `json:"good"`
	BIC      float64     `json:"bic"`
	Distance float64     `json:"cdf_gap"`
	Least    []Least     `json:"least_of"`
	Delay    block.Delay `json:"delay"`
}

// Least is the mean of the least of ReadSize delays, by the data and by a fit.
type Least struct {
	ReadSize int            `json:"read_size"`
	Data     policy.Seconds `json:"data_seconds"`
	Fit      policy.Seconds `json:"fit_seconds"`
}

// NewReport describes the fits of some data, which come best first.
func NewReport(data Data, fits []model.Fit) Report {
	r := Report{Data: data.Description, Columns: data.Columns, Unit: data.Unit, Notes: append([]string{}, data.Notes...), Warnings: []string{}}
	// A fit that contradicts a stated mean is not good.
	agrees := func(fit model.Fit) bool {
		return !(data.mean > 0) || max(fit.Delay.Mean()/data.mean, data.mean/fit.Delay.Mean()) <= 1.25
	}
	if good := slices.IndexFunc(fits, func(fit model.Fit) bool { return fit.Good && agrees(fit) }); good > 0 {
		fits[0], fits[good] = fits[good], fits[0]
	}
	r.Delay = block.Of(fits[0].Terms)
	for _, fit := range fits {
		ranked := Ranked{Family: fit.Family, Good: fit.Good && agrees(fit), BIC: text.Round(fit.BIC, 10), Distance: text.Round(fit.Distance, 4), Delay: block.Of(fit.Terms)}
		for _, c := range fit.Least {
			ranked.Least = append(ranked.Least, Least{c.ReadSize, policy.Seconds(text.Round(c.Data, 6)), policy.Seconds(text.Round(c.Fit, 6))})
		}
		r.Ranking = append(r.Ranking, ranked)
	}
	curve := data.Curve()
	if !fits[0].Good {
		r.Warnings = append(r.Warnings, "No fit is good: each is more than 5% from the data in some respect. Prefer the data itself, as the histogram given here.")
	} else if warning := thinTail(curve, fits[0].Delay); warning != "" {
		r.Warnings = append(r.Warnings, warning)
	}
	if len(r.Warnings) > 0 {
		r.Empirical = new(block.Histogram(curve))
	}
	if !agrees(fits[0]) {
		outcome := "The fit's is " + text.Seconds(fits[0].Delay.Mean()) + "."
		if closed := withMean(curve, data.mean); closed != nil {
			r.Delay, r.Empirical = block.Histogram(closed), nil
			outcome = "No fit agrees, so the delay given is the data itself, with what lies above its last bound spread to have that mean."
		}
		r.Warnings = append(r.Warnings, fmt.Sprintf("%s gives a mean of %s. %s The buckets or percentiles are too coarse, or end too low, to show where the delays lie.",
			cmp.Or(data.meanFrom, "The histogram's _sum"), text.Seconds(data.mean), outcome))
	}
	if r.Warnings = append(append([]string{}, data.Warnings...), r.Warnings...); data.samples != nil {
		r.Samples, r.Mean = data.samples.count, policy.Seconds(text.Round(data.samples.mean(), 10))
	}
	if data.wide != nil {
		data.wide.report(&r)
	}
	return r
}

// withMean bounds the open last bucket so that all have a mean, or returns nil if that cannot be done.
func withMean(curve []model.Bucket, mean float64) []model.Bucket {
	last, known := curve[len(curve)-1], curve[:len(curve)-1]
	if len(known) == 0 || !math.IsInf(last.UpTo, 1) || last.Count == known[len(known)-1].Count {
		return nil
	}
	edge := known[len(known)-1]
	above := (mean*last.Count - model.Histogram(known).Mean()*edge.Count) / (last.Count - edge.Count)
	if !(above > edge.UpTo && above < 1e8) {
		return nil
	}
	return append(slices.Clone(known), model.Bucket{UpTo: text.Round(2*above-edge.UpTo, 6), Count: last.Count})
}

// thinTail warns when a fit that is good for the mean would flatter a tail target.
func thinTail(curve []model.Bucket, fit model.Delay) string {
	total := curve[len(curve)-1].Count
	for _, b := range curve {
		seen, fitted := 1-b.Count/total, fit.Survival(b.UpTo)
		if seen >= 0.001 && total-b.Count >= 20 && fitted < seen/3 {
			return fmt.Sprintf("The fit's tail is too thin: %s of the data is above %s, against %s by the fit. For a tail target, prefer the histogram given here.",
				text.Percent(seen), text.Seconds(b.UpTo), text.Percent(fitted))
		}
	}
	return ""
}
