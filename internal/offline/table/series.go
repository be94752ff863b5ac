package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
)

// label is the value that a column must have.
type label struct {
	column int
	value  string
}

// chooseRows applies Options.Labels, and takes the sample again from the rows that are left.
func (t *Table) chooseRows() error {
	for _, given := range t.opts.Labels {
		name, value, ok := strings.Cut(given, "=")
		if !ok {
			return fmt.Errorf("--label takes COLUMN=VALUE, not %s", text.Quote(given))
		}
		column, err := t.Find(name)
		if err != nil {
			return fmt.Errorf("--label: %w", err)
		}
		t.wanted = append(t.wanted, label{column, text.Bare(value)})
	}
	if len(t.wanted) == 0 {
		return nil
	}
	t.sample = nil
	err := t.Rows(func(line int, cells []string) error {
		if t.sample = append(t.sample, row{line, slices.Clone(cells)}); len(t.sample) == sampleRows {
			return errEnough
		}
		return nil
	})
	if len(t.sample) > 0 {
		return nil // any error comes up again
	} else if err != nil {
		return err
	}
	all := Series{t: t, index: map[string]int{}}
	for _, l := range t.wanted {
		all.columns = append(all.columns, l.column)
	}
	t.wanted = nil
	_ = t.Rows(func(_ int, cells []string) error { all.Of(cells); return nil }) // it has just been read whole
	return errors.New("no row has those labels, whose letter case counts; there are " + all.list())
}

var (
	// ServerWords name a column that tells servers apart, and nameWords one that may tell quantities apart too.
	ServerWords = []string{"host", "hostname", "instance", "server", "replica", "standby", "node", "pod", "db", "shard", "application", "client", "port", "zone", "region"}
	nameWords   = []string{"series", "metric", "name", "label", "measurement", "field", "variable", "key", "stat", "statistic", "unit", "test", "operation"}
	// quantityWords are those by which two names are known to be of different things.
	quantityWords = strings.Fields(`lag delay latency rtt behind duration qps rps tps iops throughput reads writes requests queries ops read write
		flush replay replayed apply applied send sent receive received io sql redo commit transport heartbeat cpu memory mem disk bytes size count total sum errors connections hits misses utilization load
		min minimum max maximum avg average mean median p50 p90 p95 p99 p999`)
)

// Mentions reports whether a name has one of the words.
func Mentions(name string, words ...string) bool {
	return slices.ContainsFunc(Words(name), func(word string) bool { return slices.Contains(words, word) })
}

// Quantity returns the words by which a name is known to be of one thing and not another.
func Quantity(name string) string {
	words := Words(name)
	return strings.Join(slices.DeleteFunc(slices.Clone(quantityWords), func(word string) bool { return !slices.Contains(words, word) }), " ")
}

// Chosen reports whether Options.Labels fixes a column's value.
func (t *Table) Chosen(column int) bool {
	return slices.ContainsFunc(t.wanted, func(l label) bool { return l.column == column })
}

// isLabel reports whether a column names the series of each row.
func (t *Table) isLabel(column int) bool {
	if t.labelsFrom > 0 {
		return column >= t.labelsFrom
	}
	header, values := t.Header[column], t.Cells(column)
	distinct := len(slices.Compact(slices.Sorted(slices.Values(values))))
	switch words := strings.Join(slices.DeleteFunc(Words(header), func(w string) bool { return w == "id" }), " "); {
	case t.Chosen(column):
		return true
	case len(t.Header) == 1 || len(values) == 0 || t.Dated(column):
		return false
	case t.Mostly(column, isAddress):
		return true
	case t.isNumeric(column):
		inTurn := distinct > 1 && 3*distinct <= len(values) && slices.Equal(values[distinct:], values[:len(values)-distinct])
		return slices.Contains(ServerWords, words) && 2*distinct <= len(values) && (inTurn || t.repeatsInStep(column))
	}
	return Mentions(header, ServerWords...) || Mentions(header, nameWords...) || 2*distinct <= len(values)
}

// repeatsInStep reports whether a numeric column is whole numbers under which some other column's first value comes again.
func (t *Table) repeatsInStep(column int) bool {
	if slices.ContainsFunc(t.Cells(column), func(cell string) bool { return strings.ContainsAny(cell, ".,") }) {
		return false
	}
	for other := range t.Header {
		if values := t.Cells(other); other != column && len(values) > 1 && t.IsClock(other) && slices.Contains(values[1:], values[0]) {
			return true
		}
	}
	return false
}

// maxSeries bounds the series that are told apart. Any more count as the last.
const maxSeries = 1000

// Series tells apart the series of a table in long form, as its rows go by.
type Series struct {
	t       *Table
	columns []int
	index   map[string]int
	// labels holds each series' cells in columns.
	labels [][]string
	key    []byte
}

// Series returns the series named by the columns that have no other role.
func (t *Table) Series(taken ...int) *Series {
	s := &Series{t: t, index: map[string]int{}}
	for column := range t.Header {
		if !slices.Contains(taken, column) && t.isLabel(column) {
			s.columns = append(s.columns, column)
		}
	}
	return s
}

// Labels returns the columns that name a series.
func (s *Series) Labels() []int { return s.columns }

// Count returns how many series have been met.
func (s *Series) Count() int { return len(s.labels) }

// Of returns the number of a row's series, counted from 0 in the order met.
func (s *Series) Of(cells []string) int {
	if len(s.columns) == 0 && len(s.labels) > 0 {
		return 0
	}
	s.key = s.key[:0]
	for _, column := range s.columns {
		s.key = append(append(s.key, cells[column]...), 0)
	}
	if i, known := s.index[string(s.key)]; known {
		return i
	} else if len(s.labels) < maxSeries {
		s.index[string(s.key)] = len(s.labels)
		s.labels = append(s.labels, strings.Split(string(s.key), "\x00")[:len(s.columns)])
	}
	return len(s.labels) - 1
}

// Name gives a series as --label would choose it, by the columns that differ between series.
func (s *Series) Name(series int) string {
	var parts []string
	for i, column := range s.columns {
		value := s.labels[series][i]
		if len(s.labels) == 1 || slices.ContainsFunc(s.labels, func(other []string) bool { return other[i] != value }) {
			parts = append(parts, cmp.Or(s.t.Header[column], strconv.Itoa(column+1))+"="+value)
		}
	}
	return text.Printable(text.ClipTo(text.Redact(strings.Join(parts, " ")), 120))
}

// MaxListed is the most series that a message names.
const MaxListed = 20

func (s *Series) list() string {
	var names []string
	for i := range min(len(s.labels), MaxListed) {
		names = append(names, s.Name(i))
	}
	if len(s.labels) > MaxListed {
		names = append(names, "and more")
	}
	return strings.Join(names, ", ")
}

// Ask returns the error that asks for one of the series.
func (s *Series) Ask(why string) error {
	return fmt.Errorf("%s; choose one with --label: %s", why, s.list())
}

// namesOf returns a series' labels, less those that only say which server it is of.
func (s *Series) namesOf(series int) (names []string) {
	for i, column := range s.columns {
		if !Mentions(s.t.Header[column], ServerWords...) {
			names = append(names, s.labels[series][i])
		}
	}
	return names
}

// Mentions reports whether what a series is called has one of the words.
func (s *Series) Mentions(series int, words ...string) bool {
	return Mentions(strings.Join(s.namesOf(series), " "), words...)
}

// Named reports whether a column that parts the series is called what such columns are.
func (s *Series) Named() bool {
	return slices.ContainsFunc(s.columns, func(column int) bool { return s.t.labelsFrom > 0 || Mentions(s.t.Header[column], "series", "metric") })
}

// Unlike reports whether the names of the series show different quantities.
func (s *Series) Unlike() bool {
	quantity := func(series int) (key string) {
		key = Quantity(strings.Join(s.namesOf(series), " "))
		for i, column := range s.columns {
			if s.t.Header[column] == "__name__" || s.t.Header[column] == "quantile" {
				key += s.labels[series][i]
			}
		}
		return key + fmt.Sprint(s.Unit(series) != 0)
	}
	for i := 1; i < len(s.labels); i++ {
		if quantity(i) != quantity(0) {
			return true
		}
	}
	return false
}

// Unit returns the unit of time that a series' name or its column of units gives, or 0.
func (s *Series) Unit(series int) time.Duration {
	for i, column := range s.columns {
		name, _, _ := strings.Cut(s.labels[series][i], "{")
		header := s.t.Header[column]
		// The last letter of a name such as db-s is no unit.
		named := Mentions(header, "unit") || header == "__name__" || Mentions(name, DelayWords...) || Mentions(name, "time") || strings.HasSuffix(name, "econds")
		if unit := HeaderUnit(name); unit != 0 && named {
			return unit
		}
	}
	return 0
}
