package table

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"
)

var (
	// DelayWords say that a column holds delays.
	DelayWords = []string{"lag", "delay", "latency", "rtt", "behind", "staleness", "age", "duration"}
	// ClockWords say that it may hold the time of each row.
	ClockWords = []string{"time", "timestamp", "ts", "date", "datetime", "t", "epoch", "elapsed", "uptime", "clock", "when"}
	// indexWords start the name of a column that only counts or identifies.
	indexWords = []string{"timestamp", "ts", "epoch", "date", "id", "index", "seq"}
)

// Cells returns what a column has in the first rows, less blanks.
func (t *Table) Cells(column int) (cells []string) {
	for _, r := range t.sample {
		if column < len(r.cells) && !blank(r.cells[column]) {
			cells = append(cells, r.cells[column])
		}
	}
	return cells
}

// Mostly reports whether most of those pass a test.
func (t *Table) Mostly(column int, test func(cell string) bool) bool {
	cells := t.Cells(column)
	return 2*len(slices.DeleteFunc(slices.Clone(cells), test)) < len(cells)
}

// Dated reports whether a column holds dates, times of day or intervals.
func (t *Table) Dated(column int) bool {
	return t.Mostly(column, clockLike.MatchString) && !t.Mostly(column, isAddress)
}

// isAddress reports whether a cell is an IP address, which can pass for a date or a number.
func isAddress(cell string) bool {
	host, _, _ := strings.Cut(cell, "/")
	_, bare := netip.ParseAddr(host)
	_, withPort := netip.ParseAddrPort(cell)
	return bare == nil || withPort == nil
}

// Intervals reports whether a column is written as 00:00:00.012, as intervals and times of day both are.
func (t *Table) Intervals(column int) bool { return t.Mostly(column, interval.MatchString) }

// HasUnit reports whether a column's name or cells give a unit of time.
func (t *Table) HasUnit(column int) bool {
	return t.Unit(column) != 0 || t.Mostly(column, func(cell string) bool {
		_, unit, ok, _ := Numbers{".", ","}.Read(strings.ReplaceAll(cell, ",", ""))
		return ok && unit != 0
	})
}

// trend is how a column's first values move.
type trend struct {
	// steps counts the changes of value. oneWay is true if nearly all go the same way, and even if they are of one size too.
	steps, falls int
	oneWay, even bool
	least, usual float64
}

func (t *Table) trend(column int) trend {
	numbers, _ := t.numbersOf(column, func(visit func(int, []string) error) (err error) {
		for _, r := range t.sample {
			if column < len(r.cells) && err == nil {
				err = visit(r.line, r.cells)
			}
		}
		return err
	})
	var steps []float64
	tr, last, rises := trend{least: math.Inf(1)}, math.NaN(), 0
	for _, cell := range t.Cells(column) {
		value, unit, ok, _ := cmp.Or(numbers, Numbers{".", ","}).Read(cell)
		if value *= cmp.Or(unit.Seconds(), 1); !ok {
			continue
		}
		if step := value - last; step > 0 {
			steps, rises = append(steps, step), rises+1
		} else if step < 0 {
			steps = append(steps, step)
		}
		tr.least, last = min(tr.least, value), value
	}
	if tr.steps, tr.falls = len(steps), len(steps)-rises; tr.steps > 0 {
		// A long form starts its clock again for each series.
		tr.oneWay = max(rises, tr.steps-rises) >= tr.steps-tr.steps/5
		slices.Sort(steps)
		tr.usual = steps[tr.steps/2]
		odd := slices.DeleteFunc(steps, func(step float64) bool { return math.Abs(step/tr.usual-1) < 0.05 })
		tr.even = tr.oneWay && len(odd) <= tr.steps/5
	}
	return tr
}

// IsClock reports whether a column is surely the time of each row: by its name
// and values together, or by being dates.
func (t *Table) IsClock(column int) bool {
	header := t.Header[column]
	if isFirstOfJSON := t.labelsFrom > 0 && column == 0; isFirstOfJSON || Mentions(header, DelayWords...) {
		return isFirstOfJSON
	}
	tr := t.trend(column)
	if t.Dated(column) {
		return !t.Intervals(column) || tr.even && tr.steps > 1 || tr.oneWay && tr.steps >= 10 || tr.least >= 3600 || slices.Contains(ClockWords, strings.Join(Words(header), " "))
	}
	words := slices.DeleteFunc(Words(header), func(word string) bool { return isUnit(word) || word == "in" || word == "unix" })
	named := len(words) > 0 && !slices.ContainsFunc(words, func(word string) bool { return !slices.Contains(ClockWords, word) })
	return named && tr.least > 1e9 && tr.steps > 0 || tr.oneWay && (named && (tr.even && tr.steps > 1 || len(t.Header) > 1) || tr.least > 1e9)
}

// IsCounter reports whether a column, beside others, looks like a count of rows or of events.
func (t *Table) IsCounter(column int) bool {
	header := t.Header[column]
	if words := Words(header); len(words) > 0 && slices.Contains(indexWords, words[0]) || Mentions(header, "count", "total", "counter", "id") && !t.HasUnit(column) {
		return true
	}
	tr := t.trend(column)
	return !Mentions(header, DelayWords...) && (tr.even && tr.steps >= 3 || tr.oneWay && tr.steps >= 10 && !t.HasUnit(column))
}

// HasClock reports whether any column is surely the time of each row.
func (t *Table) HasClock() bool {
	return slices.ContainsFunc(t.Matching(func(string) bool { return true }), t.IsClock)
}

// IsIndex reports whether a column only numbers the rows, or never changes.
func (t *Table) IsIndex(column int) bool {
	tr := t.trend(column)
	return tr.steps == 0 || tr.even && tr.usual == 1 || Mentions(t.Header[column], indexWords...)
}

// Ascends reports whether a column has some values and rises, but for where another series starts.
func (t *Table) Ascends(column int) bool {
	tr := t.trend(column)
	return tr.steps >= 3 && (tr.falls == 0 || tr.falls <= tr.steps/5 && len(t.Series().Labels()) > 0)
}

// Repeats reports whether some value comes twice.
func (t *Table) Repeats(column int) bool {
	return len(slices.Compact(slices.Sorted(slices.Values(t.Cells(column))))) < len(t.Cells(column))
}

// OnlyRises reports whether a column has many values and never falls, as a running total does not.
func (t *Table) OnlyRises(column int) bool {
	tr := t.trend(column)
	return tr.steps >= 10 && tr.falls == 0
}
