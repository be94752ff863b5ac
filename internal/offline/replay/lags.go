package replay

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
)

// The limits of a recording of lags. It is replayed heartbeat by heartbeat.
const (
	longestRecording = 48 * time.Hour
	mostReplicas     = 255
	mostLags         = 10_000_000
)

// Lags is each replica's lag over time.
type Lags struct {
	names  []string
	points [][]lagPoint
	length time.Duration
	// Rows counts those read, and Warnings say how they may mislead.
	Rows     int
	Warnings []string
}

type lagPoint struct{ at, lag time.Duration }

// Names returns the replicas'.
func (l *Lags) Names() []string { return l.names }

// Length returns the time from the first row to the last.
func (l *Lags) Length() time.Duration { return l.length }

// Lag goes in a straight line between two rows.
func (l *Lags) Lag(replica int, at time.Duration) time.Duration {
	points := l.points[replica]
	next := sort.Search(len(points), func(i int) bool { return points[i].at > at })
	if next == 0 || next == len(points) {
		return points[max(0, next-1)].lag
	}
	a, b := points[next-1], points[next]
	return a.lag + time.Duration(float64(b.lag-a.lag)*float64(at-a.at)/float64(b.at-a.at))
}

// lagColumns returns the clock's columns, and those of the other numbers that are lags and that are not.
func lagColumns(t *table.Table, all bool) (at, date int, lags, others []int) {
	at, date = chooseClock(t)
	labels := t.Series().Labels()
	for _, column := range t.Numeric() {
		switch header := t.Header[column]; {
		case column == at || column == date || slices.Contains(labels, column):
		case (all || t.HasUnit(column) || table.Mentions(header, table.DelayWords...)) && table.Per(header) == 0:
			lags = append(lags, column)
		default:
			others = append(others, column)
		}
	}
	return at, date, lags, others
}

// CountLagColumns returns how many columns hold lags, if all but the time do, and otherwise 0.
func CountLagColumns(saved file.Text, opts TraceOptions) int {
	t, err := table.Open(saved, table.Options{Decimal: opts.Decimal, Columns: true, Labels: opts.Labels})
	if err != nil {
		return 0 // it will come up again
	}
	if _, _, lags, others := lagColumns(t, false); len(others) == 0 {
		return len(lags)
	}
	return 0
}

// ReadLags reads a time and a column for each replica, or one column and labels that name the replica. unit is that of bare numbers, or 0.
func ReadLags(saved file.Text, opts TraceOptions, unit time.Duration) (*Lags, error) {
	t, err := table.Open(saved, table.Options{Decimal: opts.Decimal, Columns: true, Labels: opts.Labels})
	if err != nil {
		return nil, err
	}
	at, date, columns, _ := lagColumns(t, true)
	if len(columns) == 0 {
		return nil, errors.New("a recording needs a column of times, and a column of lags for each replica")
	}
	r := lagReader{t: t, unit: unit, series: t.Series(append([]int{at, date}, columns...)...), columns: columns}
	if r.clock, err = newClock(t, at, date, opts.Dates); err != nil {
		return nil, err
	}
	for _, column := range columns {
		numbers, err := t.Numbers(column)
		if err != nil {
			return nil, err
		}
		if stated := t.Unit(column); stated != 0 && unit != 0 && stated != unit {
			return nil, fmt.Errorf("--unit disagrees with the header %s", t.Describe([]int{column}))
		}
		r.numbers = append(r.numbers, numbers)
	}
	if err := t.Rows(r.read); err != nil {
		return nil, err
	}
	return r.finish()
}

type lagReader struct {
	Lags
	t       *table.Table
	unit    time.Duration
	clock   *clock
	series  *table.Series
	columns []int
	numbers []table.Numbers
	// times holds each row's. Until the end, a point's own time is the index of its row.
	times         []Reading
	count, blanks int
}

func (r *lagReader) read(line int, cells []string) error {
	at, err := r.clock.read(cells)
	if err != nil {
		return err
	}
	series := r.series.Of(cells)
	for i, column := range r.columns {
		replica := series*len(r.columns) + i
		if replica == len(r.names) {
			r.names, r.points = append(r.names, r.name(series, column)), append(r.points, nil)
		}
		value, own, ok, err := r.numbers[i].Read(cells[column])
		unit := cmp.Or(own, r.t.Unit(column), r.series.Unit(series), r.unit)
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", r.t.Describe([]int{column}), err)
		case !ok:
			r.blanks++
			continue
		case unit == 0:
			return fmt.Errorf("no unit is stated for %s; give --unit with ns, us, ms or s", r.t.Describe([]int{column}))
		case value*unit.Seconds() > text.MaxDuration.Seconds():
			return fmt.Errorf("%s: the lag is above the limit of 1e9s", r.t.Describe([]int{column}))
		case len(r.names) > mostReplicas || r.count == mostLags || len(r.times) == maxRows:
			return fmt.Errorf("a recording may have at most %d replicas, %s rows and %s lags", mostReplicas, text.Grouped(maxRows), text.Grouped(mostLags))
		}
		r.points[replica] = append(r.points[replica], lagPoint{time.Duration(len(r.times)), time.Duration(value * float64(unit))})
		r.count++
	}
	r.times = append(r.times, Reading{At: at, line: line})
	return nil
}

func (r *lagReader) name(series, column int) string {
	name := r.t.Header[column]
	if len(r.series.Labels()) > 0 && len(r.columns) == 1 {
		name = r.series.Name(series)
	}
	name = text.Printable(text.ClipTo(name, 100))
	if name == "" || slices.Contains(r.names, name) {
		name += fmt.Sprint("#", len(r.names)+1)
	}
	return name
}

func (r *lagReader) finish() (*Lags, error) {
	if r.series.Unlike() {
		return nil, r.series.Ask("the series are of different quantities")
	}
	if len(r.times) < 2 {
		return nil, errors.New("a recording needs at least two rows")
	}
	r.clock.unwrap(r.times)
	start := slices.MinFunc(r.times, func(a, b Reading) int { return a.At.Compare(b.At) }).At
	for i, points := range r.points {
		if len(points) == 0 {
			return nil, fmt.Errorf("%s has no lag in any row", text.Quote(r.names[i]))
		}
		for j := range points {
			points[j].at = r.times[points[j].at].At.Sub(start)
		}
		slices.SortStableFunc(points, func(a, b lagPoint) int { return cmp.Compare(a.at, b.at) })
		r.length = max(r.length, points[len(points)-1].at)
	}
	if r.length < time.Second || r.length > longestRecording {
		return nil, fmt.Errorf("the recording covers %s, and must cover from 1s to 48h; check the unit of its times", text.Seconds(r.length.Seconds()))
	}
	r.Rows, r.Warnings = len(r.times), append([]string{}, r.t.Warnings...)
	if apart := r.length / time.Duration(len(r.points[0])); apart > 500*time.Millisecond {
		r.Warnings = append(r.Warnings, "The rows are about "+text.SecondsTo(apart.Seconds(), 2)+" apart, so shorter stalls are missing, and the lag between rows is a guess.")
	}
	if r.blanks > 0 {
		r.Warnings = append(r.Warnings, "The lag is missing in "+text.Plural(r.blanks, "cell")+", and is taken to lie between its neighbours. If replication had stopped then, the results are too hopeful.")
	}
	return &r.Lags, nil
}
