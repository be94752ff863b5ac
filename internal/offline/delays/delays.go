// Package delays reads the records of delay that operators have: samples,
// Prometheus histograms, HdrHistogram tables, and the percentiles of benchmarks.
package delays

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// Options chooses among what a file holds, and settles what it leaves open.
type Options struct {
	// Unit is that of numbers which state none; 0 is not given.
	Unit time.Duration
	// Columns are pooled if there are several.
	Columns []string
	Decimal table.Decimal
	// Counts or Cumulative names the column that says how to read the delays, or is "none".
	Counts, Cumulative string
	Metric             string
	// Labels are each name=value.
	Labels []string
}

// Data is either samples or Buckets, in seconds.
type Data struct {
	// Description says what was read, and Columns and Unit from where and in what.
	Description string
	Columns     []string
	Unit        string
	samples     *tally
	Buckets     []model.Bucket
	// mean is that of the delays in Buckets, where the file says. meanFrom is where, if not a histogram's _sum.
	mean     float64
	meanFrom string
	// wide is nil unless several columns were pooled.
	wide *wide
	// Notes say what was passed over or combined, and Warnings how the data would mislead.
	Notes, Warnings []string
}

var hdrHeader = regexp.MustCompile(`(?im)^\s*Value\s+Percentile\s+TotalCount`)

// Read recognises a file's format and reads it.
func Read(saved file.Text, opts Options) (data Data, err error) {
	start := text.ClipTo(saved.Head, 1<<16)
	var read func(body string, opts Options) (Data, error)
	switch summaries := findSummaries(start); {
	case isPrometheus(saved.Head):
		read = readPrometheus
	case opts.Metric != "":
		return Data{}, errors.New("--metric is for Prometheus's text format, and there is no histogram or summary here; --label chooses among a table's series")
	case hdrHeader.MatchString(start):
		read = readHDR
	case summaries != nil:
		read = summaries.read
	case isPercentileList(saved.Head) && table.RefuseByName(saved.Head) == nil:
		read = ReadPercentiles
	default:
		data, err = readTable(saved, opts)
	}
	if read != nil {
		var body string
		if body, err = saved.All(); err == nil {
			data, err = read(body, opts)
		}
	}
	return data, err
}

// Fit fits every family to the data.
func (d Data) Fit(ctx context.Context) ([]model.Fit, error) {
	if d.Buckets != nil {
		return model.FitBuckets(ctx, d.Buckets)
	}
	return model.FitCounted(ctx, d.samples.counted())
}

// Curve returns up to a few hundred points of the data's cumulative
// distribution, which as a histogram stand in for the data itself.
func (d Data) Curve() []model.Bucket {
	if d.Buckets != nil {
		return d.Buckets
	}
	return d.samples.curve()
}

// settleUnit reconciles the unit that a file states with the one given.
func settleUnit(stated time.Duration, where string, opts Options) (time.Duration, error) {
	if stated != 0 && opts.Unit != 0 && stated != opts.Unit {
		return 0, fmt.Errorf("--unit is %s, but %s says %s", unitName(opts.Unit), where, unitName(stated))
	}
	return max(stated, opts.Unit), nil
}

func unitName(unit time.Duration) string {
	return strings.TrimSuffix(strings.TrimSuffix(unit.String()[1:], "0s"), "0m")
}

var errNoUnit = errors.New("no unit is stated; give --unit with ns, us, ms or s")

// inSeconds applies a value's own unit, or else the file's.
func inSeconds(value float64, own, fallback time.Duration) (float64, error) {
	unit := cmp.Or(own, fallback)
	if unit == 0 && value != 0 {
		return 0, errNoUnit
	}
	if value = value * float64(unit) / 1e9; value > text.MaxDuration.Seconds() {
		return 0, fmt.Errorf("a delay of %gs is above the limit of 1e9s; check the unit and the column", value)
	}
	return value, nil
}

// cumulative gathers buckets, and refuses those that are out of order.
type cumulative []model.Bucket

func (c *cumulative) add(b model.Bucket) error {
	if len(*c) > 0 {
		switch last := &(*c)[len(*c)-1]; {
		case b.Count < last.Count:
			return fmt.Errorf("the data is not cumulative: %v follows %v", b.Count, last.Count)
		case b.UpTo < last.UpTo:
			return fmt.Errorf("the data is not cumulative: %s follows %s", text.Seconds(b.UpTo), text.Seconds(last.UpTo))
		case b.UpTo == last.UpTo:
			last.Count = b.Count
			return nil
		}
	}
	*c = append(*c, b)
	return nil
}

// check refuses buckets that hold nothing to fit.
func (c cumulative) check(line int) error {
	switch {
	case len(c) == 0 || c[len(c)-1].Count == 0:
		return fmt.Errorf("line %d: every count is zero, so there are no observations", line)
	case c[0].UpTo == 0 && c[0].Count == c[len(c)-1].Count:
		return fmt.Errorf("line %d: every delay is zero", line)
	}
	return nil
}
