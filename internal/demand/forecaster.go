package demand

import (
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

// enough is the least history from which a rule is learnt.
const enough = 48 * time.Hour

// Forecaster turns a history into forecasts. It keeps the rule that it last learnt, as learning is the costly part.
type Forecaster struct {
	rule model.ForecastRule
	// The rule was learnt at a step, from so much history, for these options. peak is the last week's then.
	learntAt int64
	known    time.Duration
	options  policy.SizingOptions
	peak     float64
}

// Forecast is for the last step of a history.
func (f *Forecaster) Forecast(h *History, options policy.SizingOptions) policy.Forecast {
	known := h.Known()
	if known < enough {
		cautious := policy.CautiousMargin * secondHighest(h.values)
		return policy.Forecast{Demand: cautious, Peak: cautious, History: known, Cautious: true}
	}
	series := model.DemandSeries{Values: h.values, PerDay: perDay}
	provision := model.Provision{Lead: int((options.LeadTime + Step - 1) / Step), Risk: options.Risk, Unit: options.PerReplica}
	// A longer history changes more slowly, and costs more to learn from.
	every := int64(min(known, 14*24*time.Hour) / Step / 168)
	if passed := h.last - f.learntAt; passed < 0 || passed >= every || options != f.options || (known-f.known).Abs() > 24*time.Hour {
		f.rule, f.learntAt, f.known, f.options = model.LearnRule(series, provision), h.last, known, options
		f.peak = quantile(h.values[max(0, len(h.values)-perWeek):], 1-options.Risk)
	}
	return policy.Forecast{Demand: f.rule.Demand(series, provision), Peak: f.peak * max(1, f.rule.Margin), History: known}
}

func sortedKnown(values []float64) []float64 {
	known := slices.DeleteFunc(slices.Clone(values), math.IsNaN)
	slices.Sort(known)
	return known
}

func quantile(values []float64, share float64) float64 {
	if known := sortedKnown(values); len(known) > 0 {
		return known[int(share*float64(len(known)-1))]
	}
	return 0
}

// secondHighest passes over a peak that stands alone, unless it is the present step's.
func secondHighest(values []float64) float64 {
	known := sortedKnown(values)
	if len(known) == 0 {
		return 0
	}
	highest, second := known[len(known)-1], known[max(0, len(known)-2)]
	if highest > 3*second && values[len(values)-1] != highest {
		return second
	}
	return highest
}
