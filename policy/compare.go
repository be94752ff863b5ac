package policy

import (
	"fmt"
	"math"
	"slices"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// addApplied sets the pair in use beside the recommended one.
func (s *solver) addApplied(rec *Recommendation, applied *Pair) {
	if applied == nil {
		return
	}
	usable := applied.clamped(rec.Replicas)
	if usable != *applied {
		rec.Warnings = append(rec.Warnings, fmt.Sprintf("The applied pair does not fit in %s; its figures are for %v.", text.Plural(rec.Replicas, "replica"), usable))
	}
	rec.Applied = &Applied{Option{*applied, s.option(rec.Replicas, usable).Figures}, s.meets(rec.Replicas, usable)}
}

// addObserved sets what real reads saw beside the prediction, and warns when they part.
func (s *solver) addObserved(rec *Recommendation, m *Measured) {
	if m == nil || rec.Leaders != 1 {
		return
	}
	i := slices.IndexFunc(m.observed, func(o observation) bool { return o.replicas == rec.Replicas && o.readSize == rec.ReadSize })
	if i < 0 {
		return
	}
	seen, at, probed := m.observed[i], s.layout(rec.Replicas, rec.Pair), s.model
	if interval := m.spec.writeInterval; interval.set && interval.value > 0 && interval.value != s.spec.writeInterval.value {
		// The reads were of the probe's writes, whatever interval the spec gives the application's.
		system := s.system
		system.WriteInterval = text.InSeconds(interval.value)
		probed = model.New(s.ctx, system)
	}
	predicted := probed.Age(at).Mean()
	rec.Observed = &Observed{seen.reads, Seconds(seen.meanAge), Seconds(seen.p99Age), secondsOf(predicted), secondsOf(probed.Quantile(at, 0.99))}

	if s.spec.routing.set { // reads go by the weights, which answer to the delivered lag
		return
	}
	// Allow for the model's own error, and for that of sampling: the probe's figure, or an exponential-like mean's.
	tolerance := 0.15 + 2/math.Sqrt(float64(seen.reads))
	if max(seen.meanAge/predicted, predicted/seen.meanAge) > 1+tolerance && math.Abs(seen.meanAge-predicted) > 0.15*predicted+3*seen.meanError {
		rec.Warnings = append(rec.Warnings, fmt.Sprintf("Observed and predicted ages differ: real reads saw a mean of %v where the model gives %v. The store does not behave as its spec or measurements say.",
			rec.Observed.MeanAge, rec.Observed.PredictedMeanAge))
	}
}

const confidence = 0.9

// addInterval says how far measured rounds pin the pair's figures down, and warns when they leave a target in doubt.
func (s *solver) addInterval(rec *Recommendation, resolution float64) {
	if rec.Figures == nil {
		return
	}
	low, high, ok := s.model.Spread(s.layout(rec.Replicas, rec.Pair), s.spec.TailQuantile(), confidence)
	if !ok {
		return
	}
	// Resampling cannot show an error that all the timings share.
	widen := func(low, high *float64) {
		if *high > 0 {
			*low, *high = max(0, *low-resolution/2), *high+resolution/2
		}
	}
	widen(&low.MeanAge, &high.MeanAge)
	widen(&low.MeanLag, &high.MeanLag)
	widen(&low.TailAge, &high.TailAge)
	widen(&low.TailLag, &high.TailLag)
	ends := func(low, high float64) [2]Seconds {
		return [2]Seconds{Seconds(text.Round(low, 4)), Seconds(text.Round(high, 4))}
	}
	rec.Interval = &Interval{confidence, ends(low.MeanAge, high.MeanAge), ends(low.MeanLag, high.MeanLag), ends(low.TailAge, high.TailAge), ends(low.TailLag, high.TailLag)}
	if s.spec.routing.set { // reads go by the weights, so the pair's doubt is not theirs
		return
	}
	for _, l := range limitsOf(s.spec.Target()) {
		if from, to := l.of(low), l.of(high); from < l.seconds && l.seconds < to {
			rec.Warnings = append(rec.Warnings, fmt.Sprintf("The target of %s for the %s lies inside the prediction's %s interval, %s to %s, so real reads may miss it.",
				text.Seconds(l.seconds), l.name, text.Percent(confidence), text.Seconds(from), text.Seconds(to)))
		}
	}
}
