package web

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
)

// formField is one input of the what-if form.
type formField struct {
	Name, Label, Typed, Present string
	// Offered is false if the field is no part of the shard's job.
	Offered, Invalid bool
}

// formFor returns a shard's fields, and the answer's fault in the form's own words.
func formFor(rec policy.Recommendation, demand string, w whatIf, fault error) ([]formField, error) {
	limit := func(s policy.Seconds) string {
		if s == 0 {
			return "none"
		}
		return s.String()
	}
	commit, tail, t := "no waiting", text.Percentile(cmp.Or(rec.TailQuantile, 0.99)), rec.Target
	if rec.Synchronous != nil {
		commit = rec.Synchronous.MaxCommit.String()
	}
	ages := !wording.ByWeights(rec) || t.MeanAge+t.TailAge > 0
	lags := rec.SinglePrimary || rec.Routing != nil || rec.Synchronous != nil || t.MeanLag+t.TailLag > 0
	fields := []formField{
		{Name: "replicas", Label: "Replicas", Typed: w.Replicas, Present: wording.BriefOf(rec).Replicas, Offered: true},
		{Name: "demand", Label: "Reads a second", Typed: w.Demand, Present: demand, Offered: true},
		{Name: "mean_age", Label: "Mean age target", Typed: w.MeanAge, Present: limit(t.MeanAge), Offered: ages},
		{Name: "tail_age", Label: tail + " age target", Typed: w.TailAge, Present: limit(t.TailAge), Offered: ages},
		{Name: "mean_lag", Label: "Mean lag target", Typed: w.MeanLag, Present: limit(t.MeanLag), Offered: lags},
		{Name: "tail_lag", Label: tail + " lag target", Typed: w.TailLag, Present: limit(t.TailLag), Offered: lags},
		{Name: "max_commit", Label: "p99 commit limit", Typed: w.MaxCommit, Present: commit, Offered: lags},
	}
	if bad, ok := errors.AsType[fieldError](fault); ok {
		field := &fields[slices.IndexFunc(fields, func(f formField) bool { return f.Name == bad.name })]
		field.Invalid, fault = true, fmt.Errorf("%s: %w", field.Label, bad.cause)
	}
	return slices.DeleteFunc(fields, func(f formField) bool { return !f.Offered && f.Typed == "" }), fault
}
