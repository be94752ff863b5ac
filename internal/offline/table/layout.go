package table

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
)

func (t *Table) head() (rows []row) {
	t.unread = t.scan(func(line int, cells []string) error {
		if rows = append(rows, row{line, slices.Clone(cells)}); len(rows) == sampleRows {
			return errEnough
		}
		return nil
	})
	if errors.Is(t.unread, errEnough) {
		t.unread = nil
	}
	return rows
}

// usualWidth looks at the later rows, which are past any title.
func usualWidth(rows []row) int {
	var widths []int
	for _, r := range rows[len(rows)/2:] {
		widths = append(widths, len(r.cells))
	}
	slices.Sort(widths)
	return widths[(len(widths)-1)/2]
}

func (t *Table) findSeparator() error {
	if t.findRules() {
		t.separator = '|'
		return nil
	}
	t.separator = none
	lines := t.head()
	if errors.Is(t.unread, errLongRow) {
		return t.unread
	}
	for _, separator := range []rune{'\t', ';', '|', ',', ' '} {
		t.separator = separator
		rows := t.head()
		if len(rows) == 0 || usualWidth(rows) < 2 {
			continue
		}
		if separator != ',' || t.opts.Columns && t.opts.Decimal != Comma {
			return nil
		}
		// "1,5" is one number or two.
		first := slices.IndexFunc(lines, func(r row) bool { return commaOrWhole.MatchString(r.cells[0]) })
		if first < 0 || slices.ContainsFunc(lines[first:], func(r row) bool { return !blank(r.cells[0]) && !commaOrWhole.MatchString(r.cells[0]) }) {
			if t.opts.Decimal == Comma && !strings.Contains(t.text.Head, `"`) {
				continue
			}
			return nil
		}
		ragged := slices.ContainsFunc(lines[first:], func(r row) bool { return !strings.Contains(r.cells[0], ",") })
		switch {
		case t.opts.Decimal == Comma:
		case first > 0 && strings.Contains(lines[first-1].cells[0], ","), t.opts.Decimal == Point && !ragged:
			return nil
		case first == 0 && !ragged:
			return fmt.Errorf("line %d: %s is two columns or a decimal comma; give --column, or --decimal comma", lines[0].line, text.Quote(lines[0].cells[0]))
		}
		break
	}
	t.separator = none
	return nil
}

func (r row) isText() bool {
	return !slices.ContainsFunc(r.cells, func(cell string) bool { return (numeric(cell) || clockLike.MatchString(cell)) && !isAddress(cell) })
}

// namesPercentiles reports whether a row's only numbers are such as 99%, above cells that are not.
func (r row) namesPercentiles(next row) bool {
	isPercent := func(cell string) bool { return strings.HasSuffix(cell, "%") }
	return row{cells: slices.DeleteFunc(slices.Clone(r.cells), isPercent)}.isText() && !isPercent(r.cells[0]) && !slices.ContainsFunc(next.cells, isPercent)
}

func (r row) filled() (n int) {
	for _, cell := range r.cells {
		n += min(len(cell), 1)
	}
	return n
}

// findHeader sets the header and returns the index of the first row of data.
func (t *Table) findHeader(rows []row, width int) (start int) {
	t.Header = make([]string, width)
	named := false
	for i, r := range rows[:min(len(rows), 30)] {
		inData := i > start
		switch {
		case !r.isText() && (named || !r.namesPercentiles(rows[min(i+1, len(rows)-1)])):
			if numeric(r.cells[0]) || clockLike.MatchString(r.cells[0]) || named {
				return start
			}
		case named && width > 1 && r.cells[0] == "" && strings.Trim(strings.Join(r.cells, ""), "-") == "":
			start = i + 1 // a row of units, in which no column has one
		case !slices.ContainsFunc(r.cells, func(cell string) bool { return !blank(cell) }):
			return start // a row of NaN is data
		case named && slices.ContainsFunc(r.cells, isUnit) && !slices.ContainsFunc(r.cells, func(cell string) bool { return !blank(cell) && !isUnit(cell) && !otherUnit.MatchString(cell) }):
			for column, unit := range r.cells[:min(width, len(r.cells))] {
				if isUnit(unit) {
					t.Header[column] = strings.TrimSpace(t.Header[column] + " " + unit)
				}
			}
			start = i + 1
		case width == 1 && HeaderUnit(t.Header[0]) != 0 && HeaderUnit(r.cells[0]) == 0 && !plainName.MatchString(r.cells[0]):
			return start // a spoilt first value, which Rows will report
		case len(r.cells) >= width && r.filled() >= min(2, width) && (!inData || width > 1):
			// A lone column's title and name look alike, and the later is the name.
			// Rows such as "Exported,2026" may come before a header too.
			copy(t.Header, r.cells)
			named, start = true, i+1
		case !inData:
			if start = i + 1; !named && len(r.cells) >= width && (r.cells[0] == "" || rows[min(start, len(rows)-1)].filled() == 1) {
				copy(t.Header, r.cells)
			}
		}
	}
	return start
}

func isUnit(cell string) bool {
	cell = strings.Trim(cell, "()[]")
	_, ok := text.Unit(cell)
	return ok || Per(cell) != 0 && !strings.Contains(cell, " ") || cell == "UTC"
}
