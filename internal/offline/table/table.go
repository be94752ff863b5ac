// Package table reads rows and columns as people and tools save them: CSV with
// any separator, titles and decimal commas, terminal tables, and the JSON of
// monitoring systems. What could be read in two ways is refused, with the flag
// that settles it. Rows are streamed.
package table

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
)

// Options settles what the file leaves open.
type Options struct {
	Decimal Decimal
	// Columns says that a comma between two whole numbers separates them.
	Columns bool
	// Labels keeps only the rows that have each name=value.
	Labels []string
}

// Table is a file whose layout has been worked out.
type Table struct {
	// Header has one name for each column; all are empty if the file has none.
	Header []string

	// Warnings are the file's own, and Aggregated is true if each value sums up a period.
	Warnings   []string
	Aggregated bool

	opts Options
	text file.Text
	// scan visits each row that is not blank, a comment or decoration.
	scan func(visit visitor) error
	// place is what a row's number counts.
	place string
	// ruled is true of a terminal's table, and boxed if that has bars around it too.
	ruled, boxed bool
	wanted       []label
	// labelsFrom, if the format says, is the first of the columns that name a series.
	labelsFrom int
	separator  rune // ' ' for any white space, and none for a single column
	firstLine  int
	sample     []row // the first rows of data
	unread     error // what stopped the reading of those
}

type visitor func(line int, cells []string) error

type row struct {
	line  int
	cells []string
}

// Month matches the English name of a month, whole or shortened.
const Month = `\b(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\b`

const (
	none       = '\x1f'
	sampleRows = 200
)

var (
	errEnough    = errors.New("enough rows")
	declared     = regexp.MustCompile(`^"?(?i:sep)=(.)"?\n`)
	commaOrWhole = regexp.MustCompile(`^-?[\d.]*\d(,\d+([eE][-+]?\d+)?)?\s*\pL*$`)
	// otherUnit is what else stands in a row of units.
	otherUnit = regexp.MustCompile(`^([(\[].*[)\]]|%|#|(?i:count|bytes|[kmg]i?b|local|iso.*|yyyy.*|hh:mm.*))$`)
	plainName = regexp.MustCompile(`^[\pL_ ]{4,}$|^(?i:lag|rtt)$`)
	// sheetError is a failed formula such as #DIV/0!, which is no comment.
	sheetError = regexp.MustCompile(`^#([A-Z/0]+[!?]|N/A)$`)
	clockLike  = regexp.MustCompile(`^(\d{1,4}[-/.]\d{1,2}[-/.]\d|\d+:\d\d|\d+ days?\b)|\d.{0,4}` + Month + `|` + Month + `.{1,2}\d`)
)

// Open works out a file's layout.
func Open(saved file.Text, opts Options) (*Table, error) {
	t := &Table{opts: opts, text: saved, place: "line"}
	t.scan = t.scanText
	if err := RefuseByName(saved.Head); err != nil {
		return nil, err
	}
	var err error
	switch m := declared.FindStringSubmatch(saved.Head); {
	case isJSON(saved.Head):
		err = t.openJSON()
	case heartbeatLine.MatchString(text.ClipTo(saved.Head, 1<<12)):
		t.openHeartbeat()
	case m != nil:
		t.separator, t.firstLine = []rune(m[1])[0], 2
	default:
		err = t.findSeparator()
	}
	if err != nil {
		return nil, err
	}
	rows := t.head()
	if len(rows) == 0 {
		return nil, cmp.Or(t.unread, errors.New("the file has no data"))
	}
	start := 0
	if t.Header == nil {
		start = t.findHeader(rows, usualWidth(rows))
	}
	if t.sample = rows[start:]; len(t.sample) == 0 {
		return nil, cmp.Or(t.unread, fmt.Errorf("there are no numbers up to line %d, where the file ends", rows[start-1].line))
	}
	t.firstLine = t.sample[0].line
	return t, t.chooseRows()
}

// At names a row for a message.
func (t *Table) At(line int) string { return t.place + " " + strconv.Itoa(line) }

// Rows visits each row of data. Short rows are padded to the header's width.
func (t *Table) Rows(visit func(line int, cells []string) error) error {
	return t.scan(func(line int, cells []string) error {
		if slices.Equal(cells, t.Header) { // files joined end to end repeat it
			return nil
		}
		for len(cells) < len(t.Header) {
			cells = append(cells, "")
		}
		if slices.ContainsFunc(cells[len(t.Header):], func(cell string) bool { return cell != "" }) {
			return fmt.Errorf("%s: there are %d cells where other rows have %d", t.At(line), len(cells), len(t.Header))
		}
		for _, l := range t.wanted {
			if cells[l.column] != l.value {
				return nil
			}
		}
		if err := visit(line, cells); err != nil {
			return fmt.Errorf("%s: %w", t.At(line), err)
		}
		return nil
	})
}
