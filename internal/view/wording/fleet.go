package wording

import (
	"slices"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/policy"
)

// Brief is a recommendation's main figures. Those that it lacks, or that are no part of its job, are empty.
type Brief struct{ Replicas, Leaders, ReadSize, MeanAge, MeanLag, Target string }

// BriefOf gives the mean age or the mean lag, whichever the target is about.
func BriefOf(rec policy.Recommendation) (b Brief) {
	count := func(n int) string {
		if n == 0 {
			return ""
		}
		return text.Grouped(n)
	}
	b.Replicas = count(rec.Replicas)
	var age, lag policy.OptionalSeconds
	if ByWeights(rec) {
		age, lag = meansByWeights(*rec.Routing)
	} else {
		b.ReadSize = count(rec.ReadSize)
		if !rec.SinglePrimary {
			b.Leaders = count(rec.Leaders)
		}
		if rec.Figures != nil {
			age, lag = policy.OptionalSeconds{Seconds: rec.MeanAge, Known: true}, policy.OptionalSeconds{Seconds: rec.Follower, Known: true}
		}
	}
	if s := rec.Synchronous; s != nil && s.Leaders > 0 {
		b.Leaders = count(s.Leaders)
	}
	ofLag := false
	switch t, tail := rec.Target, text.Percentile(rec.TailQuantile); {
	case t.MeanAge > 0:
		b.Target = t.MeanAge.String()
	case t.MeanLag > 0:
		b.Target, ofLag = t.MeanLag.String(), true
	case t.TailAge > 0:
		b.Target = tail + " " + t.TailAge.String()
	case t.TailLag > 0:
		b.Target, ofLag = tail+" "+t.TailLag.String(), true
	}
	if ofLag && lag.Known {
		b.MeanLag = lag.String()
	} else if age.Known {
		b.MeanAge = age.String()
	}
	return b
}

func meansByWeights(r policy.Routing) (age, lag policy.OptionalSeconds) {
	age, lag = r.MeanAge, r.MeanLag
	// Beside missed, a prediction would pass for the result.
	if ShownOf(r) == Missed {
		age.Seconds += r.Delivered.MeanLag.Seconds - lag.Seconds
		lag = r.Delivered.MeanLag
	}
	return age, lag
}

// Fleet returns a table of some shards' figures, without the columns that none of them has.
func Fleet(recs []policy.Recommendation) (headings []string, rows [][]string) {
	headings = []string{"servers", "leaders", "read size", "mean age", "mean lag", "target"}
	for _, rec := range recs {
		b := BriefOf(rec)
		rows = append(rows, []string{b.Replicas, b.Leaders, b.ReadSize, b.MeanAge, b.MeanLag, b.Target})
		if rec.Replicas > 0 && !rec.SinglePrimary && !ByWeights(rec) {
			headings[0] = "replicas"
		}
	}
	for column := len(headings) - 1; column >= 0; column-- {
		used := slices.ContainsFunc(rows, func(row []string) bool { return row[column] != "" })
		for i, row := range rows {
			if !used {
				rows[i] = slices.Delete(row, column, column+1)
			} else if row[column] == "" {
				row[column] = "-"
			}
		}
		if !used {
			headings = slices.Delete(headings, column, column+1)
		}
	}
	return headings, rows
}
