package delays

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
)

var summaryRows = []string{"total", "sum", "average", "avg", "mean", "min", "max", "std", "stddev"}

// column reads one column's cells as seconds.
type column struct {
	index   int
	numbers table.Numbers
	// unit is that of the header or the flag, or 0.
	unit time.Duration
}

// sampler reads the chosen columns of a table.
type sampler struct {
	t       *table.Table
	opts    Options
	columns []column
	series  *table.Series
	// bySeries holds each series' own unit, and its samples' sum and count.
	bySeries []seriesTotal
	units    []time.Duration
}

type seriesTotal struct {
	unit       time.Duration
	sum, count float64
	// err is the first fault among its rows, which matters only if it is to be used.
	err error
}

func newSampler(t *table.Table, indexes, taken []int, opts Options) (*sampler, error) {
	s := &sampler{t: t, opts: opts, series: t.Series(slices.Concat(indexes, taken)...)}
	for i, index := range indexes {
		c := column{index: index}
		if t.OneLine() && i > 0 {
			c.numbers, c.unit = s.columns[0].numbers, s.columns[0].unit
			s.columns = append(s.columns, c)
			continue
		}
		var err error
		if c.unit, err = settleUnit(t.Unit(index), "the header "+text.Quote(t.Header[index]), opts); err != nil {
			return nil, err
		}
		if c.numbers, err = t.Numbers(index); err != nil {
			return nil, err
		}
		s.columns = append(s.columns, c)
	}
	return s, nil
}

// total returns the record of a row's series.
func (s *sampler) total(cells []string) *seriesTotal {
	i := s.series.Of(cells)
	if i == len(s.bySeries) {
		var total seriesTotal
		total.unit, total.err = settleUnit(s.series.Unit(i), "the series "+s.series.Name(i), s.opts)
		s.bySeries = append(s.bySeries, total)
	}
	return &s.bySeries[i]
}

// read returns false for a blank cell.
func (s *sampler) read(c column, cells []string, of *seriesTotal) (float64, bool, error) {
	cell := cells[c.index]
	value, own, ok, err := c.numbers.Read(cell)
	if number, _ := text.CutUnit(cell); err != nil && strings.TrimRight(strings.TrimRight(number, "0"), ".,") == "-1" && !strings.HasPrefix(number, "-10") {
		return 0, false, fmt.Errorf("%w: -1 is how CloudWatch reports that replication had stopped, when the lag was unknown and growing. Remove such rows to fit the rest", err)
	} else if !ok {
		return 0, false, err
	}
	unit := cmp.Or(own, c.unit, of.unit)
	if !slices.Contains(s.units, unit) && unit != 0 {
		s.units = append(s.units, unit)
	}
	if value, err = inSeconds(value, 0, unit); errors.Is(err, errNoUnit) && s.t.Header[c.index] != "" {
		err = fmt.Errorf("%w for %s", err, s.t.Describe([]int{c.index}))
	}
	return value, err == nil, err
}

// describe says which columns and units were used.
func (s *sampler) describe(data *Data) {
	if !s.t.OneLine() {
		var indexes []int
		for _, c := range s.columns {
			indexes = append(indexes, c.index)
			data.Columns = append(data.Columns, cmp.Or(s.t.Header[c.index], fmt.Sprint(c.index+1)))
		}
		data.Description += " from " + s.t.Describe(indexes)
	}
	if s.series.Count() == 1 && len(s.series.Labels()) > 0 {
		data.Description += " of " + s.series.Name(0)
	}
	slices.Sort(s.units)
	var names []string
	for _, unit := range s.units {
		names = append(names, unitName(unit))
	}
	data.Unit = strings.Join(names, " and ")
	data.Description += ", in " + data.Unit
	data.Warnings = append(data.Warnings, s.t.Warnings...)
}

func readTable(saved file.Text, opts Options) (Data, error) {
	t, err := table.Open(saved, table.Options{Decimal: opts.Decimal, Columns: len(opts.Columns) > 0, Labels: opts.Labels})
	if err != nil {
		return Data{}, err
	}
	if len(t.Matching(named("le"))) > 0 {
		return Data{}, errors.New("the le column says that these rows are buckets, not samples; give them in Prometheus's text format, or straight in a spec as kind: histogram")
	}
	w, err := findWeights(t, opts)
	if err != nil {
		return Data{}, err
	}
	if across := percentileColumns(t); across != nil && len(opts.Columns) == 0 {
		return readPercentileRow(t, across, opts)
	}
	columns, err := chooseColumns(t, opts.Columns, append(w.shares, w.counts...))
	if err != nil {
		return Data{}, err
	}
	s, err := newSampler(t, columns, append(w.shares, w.counts...), opts)
	switch err = cmp.Or(err, w.doubt(t, columns[0], opts)); {
	case err != nil:
		return Data{}, err
	case len(w.shares)+len(w.counts) > 0 && len(columns) > 1:
		return Data{}, errors.New("percentiles or counts cannot be pooled; give one --column")
	case len(w.shares) > 0:
		return s.readPercentiles(w.shares[0])
	}
	data, err := s.readSamples(w.counts)
	if err != nil {
		return Data{}, err
	}
	if warning := summaryWarning(t, columns, s.series); warning != "" {
		data.Warnings = append(data.Warnings, warning)
	}
	if (s.series.Mentions(0, notTimes...) || table.Mentions(t.Header[columns[0]], notTimes...)) && !t.HasUnit(columns[0]) {
		data.Warnings = append(data.Warnings, "Going by its name or unit, this data is a size or a share, not a time.")
	}
	if len(opts.Columns) == 1 && len(t.Header) > 1 && t.IsCounter(columns[0]) {
		data.Warnings = append(data.Warnings, t.Describe(columns)+" looks like a counter, not a delay.")
	}
	return data, nil
}

// readSamples takes the column, if any, that says how many samples each row stands for.
func (s *sampler) readSamples(counts []int) (Data, error) {
	data := Data{samples: newTally(1 << 20)}
	if len(s.opts.Columns) > 1 {
		data.wide = newWide(s.t, s.columns)
	}
	blanks, first, last := 0, 0, 0
	if err := s.t.Rows(func(line int, cells []string) error {
		first, last = cmp.Or(first, line), line
		if name := cells[0]; name != "" && name[0] > '9' && len(s.opts.Labels) == 0 && slices.Contains(summaryRows, strings.ToLower(name)) {
			return fmt.Errorf("%s is a summary, not a sample; remove the row", text.Quote(name))
		}
		of, times := s.total(cells), 1
		for _, column := range counts {
			var err error
			if times, err = text.Count(cells[column], 0, 1e12); err != nil {
				return fmt.Errorf("%s: %w", s.t.Describe(counts), err)
			}
		}
		for i, c := range s.columns {
			value, ok, err := s.read(c, cells, of)
			switch {
			case err != nil && len(s.series.Labels()) == 0:
				return err
			case err != nil && of.err == nil:
				of.err = fmt.Errorf("%s: %w", s.t.At(line), err)
			case times == 0:
			case ok:
				of.sum, of.count = of.sum+value*float64(times), of.count+float64(times)
				data.samples.add(value, times, line)
				data.wide.add(i, value, line)
			default:
				blanks++
			}
		}
		return nil
	}); err != nil {
		return Data{}, err
	}
	pooled, err := s.pooling()
	switch {
	case err != nil:
		return Data{}, err
	case data.samples.count == 0:
		return Data{}, fmt.Errorf("lines %d to %d: every cell of %s is empty", first, last, s.t.Describe([]int{s.columns[0].index}))
	case data.samples.largest[0].seconds == 0:
		return Data{}, fmt.Errorf("lines %d to %d: every delay is zero; measure with a finer clock", first, last)
	case blanks > 0:
		data.Notes = append(data.Notes, "Passed over "+text.Plural(blanks, "blank cell")+".")
	}
	var stopped []string
	if blanks > 0 && (table.Mentions(s.t.Header[s.columns[0].index], "behind") || s.series.Mentions(0, "behind")) {
		stopped = []string{"The lag is missing in " + text.Plural(blanks, "row") + ", which is how MySQL reports that replication had stopped. The fit leaves out those times, when the lag was growing, so it is too hopeful."}
	}
	if data.samples.count < 200 {
		data.Notes = append(data.Notes, "So few samples say little about the tail.")
	}
	data.Description, data.Warnings = text.Plural(data.samples.count, "sample"), slices.Concat(pooled, stopped, data.samples.warnings(s.t.At))
	s.describe(&data)
	if len(counts) > 0 {
		data.Description += ", counted by " + s.t.Describe(counts)
	}
	data.Description += ", with a mean of " + text.SecondsTo(data.samples.mean(), 6)
	return data, nil
}

// pooling returns the warning for several series, or the reason why they cannot be pooled.
func (s *sampler) pooling() (warnings []string, err error) {
	if s.series.Unlike() {
		return nil, s.series.Ask("the series are of different quantities")
	} else if s.series.Count() > 1 && s.series.Named() && s.series.Unit(0) == 0 && len(s.units) == 0 {
		return nil, s.series.Ask("there are several series, and nothing says that they are delays")
	}
	var means []string
	for i, total := range s.bySeries {
		if total.err != nil {
			return nil, total.err
		} else if total.count > 0 && len(means) < table.MaxListed {
			means = append(means, fmt.Sprintf("%s (mean %s)", s.series.Name(i), text.SecondsTo(total.sum/total.count, 6)))
		}
	}
	if len(means) < 2 {
		return nil, nil
	}
	return []string{fmt.Sprintf("Pooled %s series as if they were alike: %s. Choose one with --label.", text.Grouped(len(s.bySeries)), strings.Join(means, ", "))}, nil
}
