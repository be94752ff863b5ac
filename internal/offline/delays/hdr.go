package delays

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// wrkMedian is the line of wrk2's summary that gives the median with a unit.
var wrkMedian = regexp.MustCompile(`(?m)^\s*50\.000%\s+(\S+)\s*$`)

type hdrRow struct {
	line                int
	value, share, count float64
}

func readHDR(body string, opts Options) (Data, error) {
	at := hdrHeader.FindStringIndex(body)
	line := strings.Count(body[:at[1]], "\n")
	var rows []hdrRow
	for content := range strings.Lines(body[at[1]:]) {
		cells := strings.Fields(content)
		if line++; len(cells) == 0 || len(rows) == 0 && strings.Contains(strings.ToLower(content), "percentile") {
			continue
		}
		if strings.HasPrefix(cells[0], "#") || strings.HasPrefix(cells[0], "--") || len(rows) > 0 && rows[len(rows)-1].share == 1 && !strings.ContainsAny(cells[0][:1], "0123456789") {
			break
		}
		if len(cells) < 3 {
			return Data{}, fmt.Errorf("line %d: expected a value, a percentile and a count", line)
		}
		value, valueErr := javaNumber(cells[0])
		share, shareErr := javaNumber(cells[1])
		count, countErr := javaNumber(cells[2])
		if err := cmp.Or(valueErr, shareErr, countErr); err != nil {
			return Data{}, fmt.Errorf("line %d: %w", line, err)
		}
		rows = append(rows, hdrRow{line, value, share, count})
	}
	if len(rows) == 0 {
		return Data{}, fmt.Errorf("line %d: the HdrHistogram table is empty", line)
	}
	unit, err := settleUnit(unitFromSummary(body[:at[0]], rows), "the summary above the table", opts)
	if err != nil {
		return Data{}, err
	}

	var buckets cumulative
	for _, row := range rows {
		seconds, err := inSeconds(row.value, 0, unit)
		if err == nil {
			err = buckets.add(model.Bucket{UpTo: seconds, Count: min(row.count, 1e100)})
		}
		if err != nil {
			return Data{}, fmt.Errorf("line %d: %w", row.line, err)
		}
	}
	last := rows[len(rows)-1]
	if last.share != 1 {
		return Data{}, fmt.Errorf("line %d: the table ends before percentile 1.0, so part of it is missing", last.line)
	}
	data := Data{Buckets: buckets, Unit: unitName(max(unit, 1)), Description: text.Decimal(last.count, 12) + " observations in an HdrHistogram table, in " + unitName(max(unit, 1))}
	if hdrHeader.MatchString(body[at[1]:]) {
		data.Notes = append(data.Notes, "The file has more than one table; the first was read.")
	}
	return data, buckets.check(last.line)
}

// unitFromSummary returns the one unit in which the table's median is the
// median that the summary states, or 0. The table itself has no unit.
func unitFromSummary(summary string, rows []hdrRow) time.Duration {
	m := wrkMedian.FindStringSubmatch(summary)
	i := slices.IndexFunc(rows, func(r hdrRow) bool { return r.share >= 0.5 })
	if m == nil || i < 0 {
		return 0
	}
	median, _ := text.Duration(m[1])
	for _, unit := range []time.Duration{time.Nanosecond, time.Microsecond, time.Millisecond, time.Second} {
		if math.Abs(rows[i].value*float64(unit)/float64(median)-1) < 0.02 {
			return unit
		}
	}
	return 0
}
