package table

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/freshd/freshd/internal/parse/text"
)

// Find returns the column with a name, in any letter case, or a number counted from 1.
func (t *Table) Find(name string) (int, error) {
	found := t.Matching(func(header string) bool { return header == name })
	if len(found) == 0 {
		found = t.Matching(func(header string) bool { return slices.Equal(Words(header), Words(name)) })
	}
	if len(found) == 0 {
		found = t.Matching(func(header string) bool {
			words := Words(header)
			if unit := strings.LastIndex(header, " "); unit > 0 && isUnit(header[unit+1:]) && slices.Equal(Words(header[:unit]), Words(name)) {
				return true
			}
			return len(words) > 1 && HeaderUnit(header) != 0 && slices.Equal(words[:len(words)-1], Words(name))
		})
	}
	switch n, err := strconv.Atoi(name); {
	case err == nil && n >= 1 && n <= len(t.Header):
		return n - 1, nil
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return 0, fmt.Errorf("several columns are called %s; give the number of one", text.Quote(name))
	}
	return 0, fmt.Errorf("no column is called %s; there are %s", text.Quote(name), t.Describe(t.Matching(func(string) bool { return true })))
}

// Matching returns the columns whose header passes a test.
func (t *Table) Matching(test func(header string) bool) (columns []int) {
	for i, header := range t.Header {
		if test(header) {
			columns = append(columns, i)
		}
	}
	return columns
}

// Describe names columns for a message.
func (t *Table) Describe(columns []int) string {
	var names []string
	for _, i := range columns[:min(len(columns), 20)] {
		if t.Header[i] == "" {
			names = append(names, "column "+strconv.Itoa(i+1))
		} else {
			names = append(names, text.Quote(t.Header[i]))
		}
	}
	return strings.Join(names, ", ")
}

// Numeric returns the columns that begin with mostly numbers.
func (t *Table) Numeric() []int {
	return slices.DeleteFunc(t.Matching(func(string) bool { return true }), func(column int) bool { return !t.isNumeric(column) })
}

func (t *Table) isNumeric(column int) bool {
	cells := t.Cells(column)
	return 3*len(slices.DeleteFunc(slices.Clone(cells), numeric)) < 2*len(cells)
}

// OneLine reports whether all the data is a single row with no header.
func (t *Table) OneLine() bool { return len(t.sample) == 1 && strings.Join(t.Header, "") == "" }

var camelHump = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)

// Words splits a name such as "Write Lag (ms)" or writeLagMs into lower-case words.
func Words(name string) []string {
	name = strings.ReplaceAll(camelHump.ReplaceAllString(name, "$1 $2"), "/", " per ")
	return strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

// Unit returns the unit of time that a column's name gives, or 0. Beside
// replica-eu, the end of replica-us is no unit.
func (t *Table) Unit(column int) time.Duration {
	header := t.Header[column]
	words := Words(header)
	if last := len(words) - 1; last > 0 && (words[last] == "us" || words[last] == "s") && !strings.HasSuffix(header, ")") && !Mentions(header, DelayWords...) && !Mentions(header, ClockWords...) &&
		slices.ContainsFunc(t.Header, func(other string) bool {
			theirs := Words(other)
			return len(theirs) == len(words) && slices.Equal(theirs[:last], words[:last]) && HeaderUnit(other) == 0
		}) {
		return 0
	}
	return HeaderUnit(header)
}

// HeaderUnit returns the unit of time that ends a name or is spelt out in it, or 0. Units above a
// second are not taken: lag_min is likelier a minimum.
func HeaderUnit(name string) time.Duration {
	if metric, labels, _ := strings.Cut(name, "{"); strings.HasSuffix(labels, "}") {
		name = metric
	}
	words := Words(name)
	if len(words) == 0 || len(words) > 1 && words[len(words)-2] == "per" {
		return 0
	}
	// "milli seconds" and mS are one word that was split, and must not read as seconds.
	if n := len(words); n > 1 {
		if unit, ok := text.Unit(words[n-2] + words[n-1]); ok && unit < time.Second {
			return unit
		}
	}
	if unit, _ := text.Unit(words[len(words)-1]); unit != 0 && unit <= time.Second {
		return unit
	}
	if at := slices.Index(words, "behind"); at > 0 { // as in Seconds_Behind_Master
		return HeaderUnit(strings.Join(words[:at], " "))
	}
	return 0
}
