package replay

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/policy"
)

// maxRows bounds a replay's memory.
const maxRows = 2_000_000

// Reading is one row of a trace. It holds until the next. There may be millions, so it is kept small.
type Reading struct {
	At time.Time
	// Demand is nil, and Replicas 0, where the trace has none.
	Demand   *float64
	Replicas int32
	line     int32
}

// Trace is the rows of a file, in the order of time.
type Trace struct {
	Readings []Reading
	Columns  Columns
	Warnings []string
}

// Columns says what was read. Replicas is empty if there is no such column.
type Columns struct {
	Time     string `json:"time"`
	Demand   string `json:"demand"`
	Replicas string `json:"replicas,omitempty"`
	Series   string `json:"series,omitempty"`
	// TimeUnit and DemandUnit are in words.
	TimeUnit   string `json:"time_unit"`
	DemandUnit string `json:"demand_unit"`
}

// TraceOptions settles what a trace leaves open.
type TraceOptions struct {
	// Column names the demand's column, and ReplicasColumn the replica count's, or is "none".
	// For a recording of lags, they name the lag's columns and the label that names the replica.
	Column, ReplicasColumn string
	// Labels are each name=value.
	Labels []string
	// Scale multiplies the demand; 0 is 1.
	Scale   float64
	Decimal table.Decimal
	Dates   DateOrder
}

// traceReader reads the rows of a table whose columns have their roles.
type traceReader struct {
	roles
	clock          *clock
	demands, sizes table.Numbers
	scale          float64
	// per is the time that a cell with no unit counts reads over, and lastPer that of the last cell.
	per, lastPer time.Duration
}

// ReadTrace reads rows of time, demand and optionally replicas.
func ReadTrace(saved file.Text, opts TraceOptions) (Trace, error) {
	t, err := open(saved, opts)
	if err != nil {
		return Trace{}, err
	}
	r, err := newTraceReader(t, opts)
	if err != nil {
		return Trace{}, err
	}
	// Counted first, as a list that grows takes several times its own memory.
	rows := 0
	_ = t.Rows(func(int, []string) error { rows++; return nil }) // an error comes up again
	if rows > maxRows {
		return Trace{}, fmt.Errorf("a trace may have at most %s rows, and this has %s; export it in longer steps", text.Grouped(maxRows), text.Grouped(rows))
	}
	trace := Trace{Readings: make([]Reading, 0, rows)}
	var fault error
	series := t.Series(r.at, r.date, r.demand, r.replicas)
	if err := t.Rows(func(line int, cells []string) error {
		// A fault may be in a series that is not wanted, and then the choice comes first.
		reading, err := r.read(cells)
		reading.line = int32(line)
		if err != nil && len(series.Labels()) > 0 {
			fault, err = cmp.Or(fault, fmt.Errorf("%s: %w", t.At(line), err)), nil
		}
		series.Of(cells)
		trace.Readings = append(trace.Readings, reading)
		return err
	}); err != nil {
		return Trace{}, err
	}
	if series.Count() > 1 && (series.Unlike() || series.Named() || overlaps(trace.Readings)) {
		return Trace{}, series.Ask(fmt.Sprintf("there are %s series", text.Grouped(series.Count())))
	} else if fault != nil {
		return Trace{}, fault
	}
	r.clock.unwrap(trace.Readings)
	ordering, err := putInOrder(trace.Readings, r.clock.local, t.At)
	if err != nil {
		return Trace{}, err
	}
	trace.Columns, trace.Warnings = r.describe(t), slices.Concat(t.Warnings, r.warnings, ordering)
	if series.Count() == 1 && len(series.Labels()) > 0 {
		trace.Columns.Series = series.Name(0)
	}
	if warning := r.doubt(t, series); warning != "" && opts.Scale == 0 {
		trace.Warnings = append(trace.Warnings, warning)
	}
	return trace, nil
}

// doubt says why the demand may be no rate of reads.
func (r *traceReader) doubt(t *table.Table, series *table.Series) string {
	called := func(words ...string) bool {
		return table.Mentions(t.Header[r.demand], words...) || series.Mentions(0, words...)
	}
	switch {
	case r.lastPer != 0 || called("rate", "irate", "demand"):
		return ""
	case t.Unit(r.demand) != 0 && called(table.DelayWords...) || series.Unit(0) != 0 || called("percent", "bytes"):
		return "Going by its name or unit, the demand is no rate of reads, but it is read as reads a second."
	case t.OnlyRises(r.demand):
		return "The demand never falls, as a running total does not, but it is read as reads a second. A running total needs a rate taken first."
	case called("sum", "count", "total"):
		return "The demand's name suggests a count, but it is read as reads a second. --scale converts a count over each period; a running total needs a rate taken first."
	}
	return ""
}

func newTraceReader(t *table.Table, opts TraceOptions) (r traceReader, err error) {
	if r.roles, err = chooseColumns(t, opts); err != nil {
		return r, err
	}
	// With --scale, the user has done the converting.
	r.scale = cmp.Or(opts.Scale, 1)
	if opts.Scale == 0 {
		r.per = table.Per(t.Header[r.demand])
	}
	if r.clock, err = newClock(t, r.at, r.date, opts.Dates); err != nil {
		return r, err
	}
	if r.demands, err = t.Numbers(r.demand); err == nil && r.replicas != absent {
		r.sizes, err = t.Numbers(r.replicas)
	}
	return r, err
}

func (r *traceReader) read(cells []string) (reading Reading, err error) {
	if reading.At, err = r.clock.read(cells); err != nil {
		return reading, err
	}
	// Values are respelt and checked as the keys in etcd would be.
	count, per, ok, err := r.demands.ReadRate(cells[r.demand])
	if ok {
		r.lastPer, reading.Demand = cmp.Or(per, r.per), new(float64)
		*reading.Demand, err = policy.ParseDemand(strconv.FormatFloat(count*r.scale/cmp.Or(r.lastPer, time.Second).Seconds(), 'g', -1, 64))
	}
	if err != nil {
		return reading, fmt.Errorf("demand: %w", err)
	}
	if r.replicas == absent {
		return reading, nil
	}
	if count, per, ok, err = r.sizes.ReadRate(cells[r.replicas]); per != 0 {
		err = errors.New("a rate is no replica count")
	} else if ok {
		_, err = policy.ParseReplicas(strconv.FormatFloat(count, 'g', -1, 64))
		reading.Replicas = int32(count)
	}
	if err != nil {
		return reading, fmt.Errorf("replicas: %w", err)
	}
	return reading, nil
}

var unitNames = map[time.Duration]string{
	time.Nanosecond: "nanosecond", time.Microsecond: "microsecond", time.Millisecond: "millisecond", time.Second: "second", time.Minute: "minute", time.Hour: "hour",
}

func (r *traceReader) describe(t *table.Table) Columns {
	name := func(column int) string {
		if column == absent {
			return ""
		}
		return cmp.Or(t.Header[column], fmt.Sprint("column ", column+1))
	}
	c := Columns{Time: strings.TrimSpace(name(r.date) + " " + name(r.at)), Demand: name(r.demand), Replicas: name(r.replicas), TimeUnit: "dates"}
	if r.clock.counted != 0 {
		c.TimeUnit = unitNames[r.clock.counted] + "s"
	}
	c.DemandUnit = "reads per " + unitNames[cmp.Or(r.lastPer, time.Second)]
	if r.scale != 1 {
		c.DemandUnit += " once multiplied by " + text.Decimal(r.scale, 6)
	}
	return c
}
