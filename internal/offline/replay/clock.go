package replay

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/text"
)

// DateOrder says how to read a date such as 01/02/2026.
type DateOrder int

// With DetectOrder, a day above 12 somewhere in the trace decides.
const (
	DetectOrder DateOrder = iota
	DayFirst
	MonthFirst
)

var (
	yearLast  = regexp.MustCompile(`^(\d{1,2})([/.-])(\d{1,2})[/.-](\d{4}|\d\d)\b,?`)
	yearFirst = regexp.MustCompile(`^(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})`)
	monthName = regexp.MustCompile(table.Month)
	digits    = regexp.MustCompile(`\d+`)
	// clockPart is a time of day that follows a date with a month's name.
	clockPart  = regexp.MustCompile(`(?:^|[\s:T])(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?(?i:[ap]m))?(?: ?(?:GMT|UTC)?[+-]\d\d(?::?\d\d)?\b| UTC|Z)?)`)
	zoneName   = regexp.MustCompile(`(\d|[AP]M)[A-Z]{1,3}T$`)
	bareOffset = strings.NewReplacer("GMT+", "+", "GMT-", "-", "UTC+", "+", "UTC-", "-")
	timeOfDay  = []string{"15:04:05Z07:00", "15:04:05", "15:04", "", "15:04:05Z0700", "15:04:05Z07", "15:04Z07:00", "3:04:05PM", "3:04PM", "15:04:05UTC", "15:04:05Z0700UTC"}
)

// clock reads one column of times: dates, or numbers counted from any start.
// A date with no zone is taken as UTC, since only differences matter.
type clock struct {
	order   DateOrder
	numbers table.Numbers
	unit    time.Duration
	// date is absent unless it has a column apart from the time of day.
	column, date int
	// local is true once a date has had no zone, and counted is the unit of the last number.
	local   bool
	counted time.Duration
	// dayless and yearless are true once a time has lacked one.
	dayless, yearless bool
}

func newClock(t *table.Table, column, date int, order DateOrder) (c *clock, err error) {
	c = &clock{column: column, date: date, order: order, unit: table.HeaderUnit(t.Header[column])}
	if words := table.Words(t.Header[column]); c.unit == 0 && len(words) > 0 {
		c.unit, _ = text.Unit(words[len(words)-1]) // here, minutes and hours are likely
	}
	if c.numbers, err = t.Numbers(column); err != nil {
		return c, err
	}
	var doubt error
	serials, rows := 0, 0
	err = t.Rows(func(line int, cells []string) error {
		rows++
		if value, unit, ok, _ := c.numbers.Read(cells[column]); ok && unit == 0 && value > 30_000 && value < 60_000 && value != math.Trunc(value) {
			serials++
		}
		m := yearLast.FindStringSubmatch(c.cell(cells))
		if m == nil || c.order != DetectOrder {
			return nil
		}
		first, _ := strconv.Atoi(m[1])
		switch second, _ := strconv.Atoi(m[3]); {
		case first > 12 || m[2] == ".":
			c.order = DayFirst
		case second > 12:
			c.order = MonthFirst
		case doubt == nil:
			doubt = fmt.Errorf("%s: %s may have the day or the month first; give --dates dmy or --dates mdy", t.At(line), text.Quote(c.cell(cells)))
		}
		return nil
	})
	if c.unit == 0 && serials > rows/2 {
		return c, errors.New("the times look like a spreadsheet's day numbers; save them as dates, or name the column time_s if they are seconds")
	}
	if c.order == DetectOrder {
		return c, cmp.Or(err, doubt)
	}
	return c, err
}

func (c *clock) cell(cells []string) string {
	if c.date != absent {
		return cells[c.date] + " " + cells[c.column]
	}
	return cells[c.column]
}

func (c *clock) read(cells []string) (time.Time, error) {
	cell := c.cell(cells)
	var date, rest string
	if monthName.MatchString(cell) {
		date, rest = splitNamedDate(cell)
		if date[0] == '-' {
			date, c.yearless = leapYear+date, true
		}
	} else if m := yearFirst.FindStringSubmatch(cell); m != nil {
		date, rest = m[1]+"-"+m[2]+"-"+m[3], cell[len(m[0]):]
	} else if m := yearLast.FindStringSubmatch(cell); m != nil {
		year, month, day := "20"[:4-len(m[4])]+m[4], m[3], m[1]
		if c.order == MonthFirst {
			month, day = day, month
		}
		date, rest = year+"-"+month+"-"+day, cell[len(m[0]):]
	} else if strings.Contains(cell, ":") {
		date, rest, c.dayless = noDate, cell, true
	} else {
		return c.readNumber(cell)
	}
	rest = strings.TrimPrefix(strings.ToUpper(strings.Join(strings.Fields(rest), "")), "T")
	// A zone's letters are ambiguous, so such a time is read as the wall clock showed it.
	rest = zoneName.ReplaceAllString(bareOffset.Replace(rest), "$1")
	for _, layout := range timeOfDay {
		if at, err := time.Parse("2006-1-2|"+layout, date+"|"+rest); err == nil {
			c.local = c.local || !strings.ContainsAny(layout, "ZU") && date != noDate
			return at, nil
		}
	}
	return time.Time{}, notATime(cell)
}

// These stand in for what a time does not give.
const (
	noDate   = "1970-1-1"
	leapYear = "2000"
)

// splitNamedDate reads a date with its month in letters, in any order, and returns the time of day apart.
func splitNamedDate(cell string) (date, rest string) {
	if at := clockPart.FindStringSubmatchIndex(cell); at != nil {
		rest, cell = cell[at[2]:at[3]], cell[:at[2]]+" "+cell[at[3]:]
	}
	month, _ := time.Parse("Jan", monthName.FindString(cell)[:3]) // the pattern has only months
	day, year := "", ""
	switch numbers := digits.FindAllString(cell, -1); {
	case len(numbers) == 1:
		day = numbers[0]
	case len(numbers) != 2:
	case len(numbers[0]) == 4:
		year, day = numbers[0], numbers[1]
	case len(numbers[1]) == 2:
		day, year = numbers[0], "20"+numbers[1]
	default:
		day, year = numbers[0], numbers[1]
	}
	return fmt.Sprintf("%s-%d-%s", year, month.Month(), day), rest
}

func notATime(cell string) error {
	return fmt.Errorf("%s is not a time such as 2026-01-31 09:30:00, or a number of seconds", text.Quote(cell))
}

func (c *clock) readNumber(cell string) (time.Time, error) {
	value, unit, ok, _ := c.numbers.Read(cell)
	if !ok {
		d, err := text.Duration(cell)
		if err != nil {
			return time.Time{}, notATime(cell)
		}
		value, unit = float64(d), time.Nanosecond
	}
	c.counted = cmp.Or(unit, c.unit, time.Second)
	// In seconds these would be past the year 5000, so they count a finer unit from 1970.
	for unit == 0 && c.unit == 0 && c.counted > time.Nanosecond && value*c.counted.Seconds() > 1e11 {
		c.counted /= 1000
	}
	seconds, fraction := math.Modf(value * c.counted.Seconds())
	if seconds > 1e11 {
		return time.Time{}, fmt.Errorf("%s is too large for a time", text.Quote(cell))
	}
	return time.Unix(int64(seconds), int64(math.Round(fraction*1e6))*1e3).UTC(), nil
}
