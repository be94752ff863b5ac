package text

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Bare removes white space and one pair of quotes from around a value.
func Bare(s string) string {
	s = strings.TrimSpace(s)
	if n := len(s); n >= 2 && s[0] == s[n-1] && (s[0] == '"' || s[0] == '\'') {
		return strings.TrimSpace(s[1 : n-1])
	}
	return s
}

// Number reads a finite decimal number that is not negative.
func Number(s string) (float64, error) {
	s = Bare(s)
	if s == "" {
		return 0, errors.New("the value is empty")
	}
	x, err := strconv.ParseFloat(s, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("%s is too large", Quote(s))
	case err != nil && strings.Contains(s, ",") && strings.Trim(s, "0123456789,.") == "":
		return 0, fmt.Errorf("%s is ambiguous: write it with no thousands separator, and a point for any decimals", Quote(s))
	case err != nil, strings.ContainsAny(s, "xX"):
		return 0, fmt.Errorf("%s is not a number", Quote(s))
	case math.IsNaN(x), math.IsInf(x, 0):
		return 0, fmt.Errorf("%s is not a finite number", Quote(s))
	case x < 0:
		return 0, fmt.Errorf("%s is negative", Quote(s))
	}
	return math.Abs(x), nil // -0 is 0
}

// Count reads a whole number from least to most, such as 50, 50.0 or 1.2e4.
func Count(s string, least, most int) (int, error) {
	x, err := Number(s)
	switch {
	case err != nil:
		return 0, err
	case x != math.Trunc(x):
		return 0, fmt.Errorf("%s is not a whole number", Quote(Bare(s)))
	case x < float64(least):
		return 0, fmt.Errorf("%s is below the minimum of %d", Quote(Bare(s)), least)
	case x > float64(most):
		return 0, fmt.Errorf("%s is above the limit of %s", Quote(Bare(s)), Grouped(most))
	}
	return int(x), nil
}

// Unit returns the length of a unit of time such as "ms" or "Seconds".
func Unit(name string) (time.Duration, bool) {
	switch strings.ToLower(name) {
	case "ns", "nsec", "nanos", "nanosecond", "nanoseconds":
		return time.Nanosecond, true
	case "us", "µs", "μs", "usec", "usecs", "micros", "microsecond", "microseconds":
		return time.Microsecond, true
	case "ms", "msec", "msecs", "millis", "millisecond", "milliseconds":
		return time.Millisecond, true
	case "s", "sec", "secs", "second", "seconds":
		return time.Second, true
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute, true
	case "h", "hr", "hour", "hours":
		return time.Hour, true
	}
	return 0, false
}

// CutUnit splits "12.5 ms" into its number and unit. The unit is 0 if none ends s.
func CutUnit(s string) (number string, unit time.Duration) {
	number = strings.TrimRightFunc(s, unicode.IsLetter)
	if unit, ok := Unit(s[len(number):]); ok {
		return strings.TrimSpace(number), unit
	}
	return s, 0
}

// MaxDuration is the longest time that any input may state: about 31 years.
const MaxDuration = 1e9 * time.Second

// Duration reads a time that is not negative, such as 120ms, "1.5 s" or 1m30s.
// Only zero may leave out its unit.
func Duration(s string) (time.Duration, error) {
	s = Bare(s)
	number, unit := CutUnit(s)
	x, err := Number(number)
	if err != nil {
		compound, compoundErr := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(s), "")))
		switch {
		case compoundErr == nil && compound >= 0 && strings.ContainsFunc(number, unicode.IsLetter):
			x, unit = float64(compound), time.Nanosecond
		case unit == 0 && s != "":
			return 0, fmt.Errorf("%s is not a duration such as 120ms or 1.5s", Quote(s))
		default:
			return 0, err
		}
	}
	switch nanos := math.Round(x * float64(unit)); {
	case x == 0:
		return 0, nil
	case unit == 0:
		return 0, fmt.Errorf("%s needs a unit, such as %[2]sms or %[2]ss", Quote(s), Clip(s))
	case nanos < 1:
		return 0, fmt.Errorf("%s is below the resolution of 1ns", Quote(s))
	case nanos > float64(MaxDuration):
		return 0, fmt.Errorf("%s is above the limit of 1e9s", Quote(s))
	default:
		return time.Duration(nanos), nil
	}
}

// InSeconds converts with one rounding, so that 3ms equals the number 0.003.
func InSeconds(d time.Duration) float64 { return float64(d) / 1e9 }

// CheckNesting refuses brackets so deep that a parser which recurses would run out of stack.
func CheckNesting(document string) error {
	const deepest = 1000
	depth, line := 0, 1
	for _, c := range []byte(document) {
		switch c {
		case '\n':
			line++
		case '[', '{':
			depth++
		case ']', '}':
			depth = max(0, depth-1)
		}
		if depth > deepest {
			return fmt.Errorf("line %d: brackets are nested more than %s deep", line, Grouped(deepest))
		}
	}
	return nil
}

// Lines yields each line with its number, from 1.
func Lines(body string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		number := 0
		for line := range strings.Lines(body) {
			number++
			if !yield(number, line) {
				return
			}
		}
	}
}
