package delays

import (
	"fmt"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/offline/table"
)

// weights are the columns, at most one in all, that say how to read the delays: how often each was seen, or how much lies up to each.
type weights struct{ counts, shares []int }

var (
	countWords = strings.Fields("count counts cnt n num number frequency freq samples observations occurrences hits events weight")
	shareWords = strings.Fields("percentile quantile percent percentage pct cdf cumulative cum share fraction probability")
)

func findWeights(t *table.Table, opts Options) (w weights, err error) {
	if given := opts.Counts + opts.Cumulative; strings.EqualFold(given, "none") {
		return w, nil
	} else if given != "" {
		column, err := t.Find(given)
		if opts.Counts != "" {
			return weights{counts: []int{column}}, err
		}
		return weights{shares: []int{column}}, err
	}
	// With one percentile chosen by --label, the rows are that figure over time. Beside a clock, any other figure is a period's.
	if w.shares = slices.DeleteFunc(t.Matching(named("percentile", "quantile")), t.Chosen); len(w.shares) > 0 || t.HasClock() {
		return w, nil
	}
	for _, column := range t.Numeric() {
		header := t.Header[column]
		isCount, isShare := table.Mentions(header, countWords...), table.Mentions(header, shareWords...) || strings.HasSuffix(strings.TrimSuffix(header, ")"), "%") && !percentileHeader.MatchString(header)
		switch {
		case t.HasUnit(column) || t.Chosen(column) || len(t.Header) == 1:
		case isShare && t.Ascends(column):
			return weights{shares: []int{column}}, nil
		case isCount && !t.Ascends(column) && len(w.counts) == 0:
			w.counts = []int{column}
		}
	}
	return w, nil
}

// doubt refuses a table in which some column may say how to read the delays, and may not.
func (w weights) doubt(t *table.Table, delays int, opts Options) error {
	if len(w.shares) > 0 || opts.Counts+opts.Cumulative != "" || t.HasClock() || t.OneLine() {
		return nil
	}
	others := slices.DeleteFunc(t.Numeric(), func(column int) bool {
		return column == delays || t.HasUnit(column) || t.IsIndex(column) || slices.Contains(t.Series().Labels(), column)
	})
	// Samples come in no order, and a list of values has each once.
	isList := t.Ascends(delays) && len(t.Series().Labels()) == 0
	if len(w.counts) > 0 && (t.Repeats(delays) && len(t.Series().Labels()) == 0) {
		others = w.counts
	} else if len(w.counts) > 0 || !isList || len(others) == 0 {
		return nil
	}
	return fmt.Errorf("%s may say how to read the delays. Give it as --counts if it says how often each was seen, or as --cumulative if it says how much lies up to each; otherwise give --counts none", t.Describe(others))
}
