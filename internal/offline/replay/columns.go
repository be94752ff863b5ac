package replay

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/text"
)

const absent = -1

// roles gives each column one job. date is for a file that has it apart from the time of day.
type roles struct {
	at, date, demand, replicas int
	warnings                   []string
}

// sizeNames can mean nothing but the replica count.
var sizeNames = []string{
	"replicas", "replica count", "replicas count", "num replicas", "n replicas", "number of replicas",
	"nodes", "node count", "num nodes", "n nodes", "number of nodes",
}

func called(t *table.Table, names ...string) []int {
	return t.Matching(func(header string) bool { return slices.Contains(names, strings.Join(table.Words(header), " ")) })
}

func chooseColumns(t *table.Table, opts TraceOptions) (r roles, err error) {
	if len(t.Header) < 2 {
		return r, errors.New("a trace needs a column of times and a column of demand")
	}
	r = roles{demand: absent, replicas: absent}
	r.at, r.date = chooseClock(t)
	labels := t.Series().Labels()
	taken := func(column int) bool { return slices.Contains([]int{r.at, r.date, r.demand, r.replicas}, column) }
	for _, given := range []struct {
		flag, name string
		role       *int
	}{{"--column", opts.Column, &r.demand}, {"--replicas-column", opts.ReplicasColumn, &r.replicas}} {
		if given.name == "" || given.role == &r.replicas && strings.EqualFold(given.name, "none") {
			continue
		}
		column, err := t.Find(given.name)
		if err != nil {
			return r, fmt.Errorf("%s: %w", given.flag, err)
		} else if taken(column) {
			return r, fmt.Errorf("%s: %s is already the time or the demand, and one column cannot be two things", given.flag, t.Describe([]int{column}))
		}
		*given.role = column
	}

	unnamed := strings.Join(t.Header, "") == ""
	if opts.ReplicasColumn == "" {
		sizes := slices.DeleteFunc(called(t, sizeNames...), taken)
		if len(sizes) > 1 {
			return r, fmt.Errorf("the replica count could be in %s; choose with --replicas-column, which takes none too", t.Describe(sizes))
		}
		// These two forms are freshd's own, but other files have them too, so the values must agree.
		own := called(t, "n")
		if unnamed && len(t.Header) == 3 && opts.Column == "" {
			own = []int{2}
		}
		own = slices.DeleteFunc(own, taken)
		if len(sizes) == 0 && len(own) == 1 && len(t.Header) > 2 && looksLikeSizes(t.Cells(own[0])) {
			sizes, r.warnings = own, []string{"Took " + t.Describe(own) + " for the replica count. If it is not, give --replicas-column none."}
		} else if len(sizes) == 0 && len(own) == 1 && !unnamed && len(t.Header) > 2 {
			return r, fmt.Errorf("%s may or may not be the replica count; give it, or none, as --replicas-column", t.Describe(own))
		}
		r.replicas = append(sizes, absent)[0]
	}
	if r.demand != absent {
		return r, nil
	}

	candidates := slices.DeleteFunc(t.Matching(func(header string) bool { return table.Mentions(header, "demand") }), taken)
	if len(candidates) == 0 {
		candidates = slices.DeleteFunc(t.Numeric(), func(column int) bool { return taken(column) || slices.Contains(labels, column) })
	}
	if len(candidates) == 0 && len(t.Header) == 2 && !taken(1) {
		candidates = []int{1} // so that its first bad cell is named
	}
	switch len(candidates) {
	case 0:
		return r, errors.New("no column holds the demand as numbers")
	case 1:
		r.demand = candidates[0]
		return r, nil
	}
	return r, fmt.Errorf("the demand could be in %s; choose with --column, and any replica count with --replicas-column", t.Describe(candidates))
}

// looksLikeSizes reports whether a column has few values, all whole and modest, as a replica count does and traffic does not.
func looksLikeSizes(cells []string) bool {
	distinct := slices.Compact(slices.Sorted(slices.Values(cells)))
	return len(distinct) <= max(2, len(cells)/2) && !slices.ContainsFunc(distinct, func(cell string) bool {
		_, err := text.Count(cell, 1, 1000)
		return err != nil
	})
}

var timeWithNoDate = regexp.MustCompile(`^\d{1,2}:\d\d`)

// chooseClock goes by the values, then by the names, and then takes the first column.
func chooseClock(t *table.Table) (at, date int) {
	if dates, times := called(t, "date", "day"), called(t, "time"); len(dates) == 1 && len(times) == 1 && t.Dated(dates[0]) && t.Mostly(times[0], timeWithNoDate.MatchString) {
		return times[0], dates[0]
	}
	for column := range t.Header {
		if t.IsClock(column) && (t.Dated(column) || table.Mentions(t.Header[column], table.ClockWords...)) {
			return column, absent
		}
	}
	return append(t.Matching(func(header string) bool { return table.Mentions(header, table.ClockWords...) }), 0)[0], absent
}
