package replay

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
)

func byTime(a, b Reading) int { return a.At.Compare(b.At) }

// overlaps reports whether rows go back over the same times, as those of several series do.
func overlaps(trace []Reading) bool {
	rises, falls := steps(trace)
	return max(rises, falls) < len(trace)-1
}

func steps(trace []Reading) (rises, falls int) {
	for i := 1; i < len(trace); i++ {
		if order := byTime(trace[i], trace[i-1]); order > 0 {
			rises++
		} else if order < 0 {
			falls++
		}
	}
	return rises, falls
}

// putInOrder sorts a trace. local says that its times have no zone, and so may repeat an hour. at names a row.
func putInOrder(trace []Reading, local bool, at func(line int) string) (warnings []string, err error) {
	if len(trace) < 2 {
		return nil, errors.New("a trace needs at least two rows")
	}
	if rises, falls := steps(trace); falls > rises {
		slices.Reverse(trace) // newest first
	}
	if local {
		for _, line := range undoRepeatedHours(trace) {
			warnings = append(warnings, fmt.Sprintf("The clock went back an hour at %s, as when summer time ends. The rows from there on are taken as an hour later.", at(line)))
		}
	}
	slices.SortStableFunc(trace, byTime)
	for i := 1; i < len(trace); i++ {
		if trace[i].At.Equal(trace[i-1].At) {
			return nil, fmt.Errorf("%s: the time repeats that of %s; if the file has several series, choose one with --label", at(int(trace[i].line)), at(int(trace[i-1].line)))
		}
	}
	if last := trace[len(trace)-1]; last.At.Sub(trace[0].At) > text.MaxDuration {
		return nil, fmt.Errorf("%s: the trace spans more than 30 years; check the times", at(int(last.line)))
	}
	return warnings, nil
}

// undoRepeatedHours moves the second pass through an hour, and all after it, an
// hour on. It returns the line at which each such pass begins.
func undoRepeatedHours(trace []Reading) (lines []int) {
	byHour := map[time.Time][]int{}
	for i, r := range trace {
		// Clocks go back at night.
		if hour := r.At.Hour(); hour <= 3 || hour == 23 {
			byHour[r.At.Truncate(time.Hour)] = append(byHour[r.At.Truncate(time.Hour)], i)
		}
	}
	var repeated []time.Time
	later := map[int]bool{}
	for _, hour := range slices.SortedFunc(maps.Keys(byHour), time.Time.Compare) {
		// They do so once a year, so a second time soon after is something else.
		if second := secondPass(trace, byHour[hour]); second != nil && len(repeated) > 0 && hour.Sub(repeated[len(repeated)-1]) < 300*24*time.Hour {
			return nil
		} else if second != nil {
			repeated, lines = append(repeated, hour), append(lines, int(trace[second[0]].line))
			for _, i := range second {
				later[i] = true
			}
		}
	}
	for i := range trace {
		passed, _ := slices.BinarySearchFunc(repeated, trace[i].At.Truncate(time.Hour), time.Time.Compare)
		if later[i] {
			passed++
		}
		trace[i].At = trace[i].At.Add(time.Duration(passed) * time.Hour)
	}
	return lines
}

// secondPass returns those of one hour's rows that go through it again, if it is gone through twice.
func secondPass(trace []Reading, rows []int) (second []int) {
	seen := map[time.Time]int{}
	for _, i := range rows {
		if seen[trace[i].At]++; seen[trace[i].At] == 2 {
			second = append(second, i)
		}
	}
	if len(second) == 1 && len(rows) == 2 {
		// One repeated time is a whole hour only if rows are an hour apart.
		if i := rows[0]; i > 0 && trace[i].At.Sub(trace[i-1].At) != time.Hour || rows[1]+1 < len(trace) && trace[rows[1]+1].At.Sub(trace[i].At) != time.Hour {
			return nil
		}
	}
	if 2*len(second) == len(rows) && len(seen) == len(second) {
		return second
	}
	// Times that keep no step do not repeat, but fall once, by most of the hour.
	second = nil
	for k := 1; k < len(rows); k++ {
		if fall := trace[rows[k-1]].At.Sub(trace[rows[k]].At); fall >= 0 {
			if second != nil || fall < 40*time.Minute || rows[k] != rows[k-1]+1 || min(k, len(rows)-k) < 3 {
				return nil
			}
			second = rows[k:]
		}
	}
	return second
}

// unwrap carries times that have no date on past midnight, and dates that have
// no year past New Year, if that is all that keeps them from being in order.
func (c *clock) unwrap(trace []Reading) {
	const day = 24 * time.Hour
	period := day
	if c.yearless {
		period = 366 * day
		if !slices.ContainsFunc(trace, func(r Reading) bool { return r.At.YearDay() == 60 }) {
			// With no 29 February, it is not a leap year.
			period -= day
			for i, r := range trace {
				if r.At.Month() > time.February {
					trace[i].At = r.At.Add(-day)
				}
			}
		}
	}
	if rises, falls := steps(trace); !c.dayless && !c.yearless || rises == 0 || falls == 0 {
		return
	}
	carried := slices.Clone(trace)
	for i := 1; i < len(trace); i++ {
		step := trace[i].At.Sub(trace[i-1].At)
		carried[i].At = carried[i-1].At.Add(step - step.Round(period))
	}
	if rises, falls := steps(carried); rises == 0 || falls == 0 {
		copy(trace, carried)
	}
}
