package table

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/parse/file"
)

func open(saved string, opts Options) (*Table, error) {
	text, err := file.Open("-", strings.NewReader(saved))
	if err != nil {
		return nil, err
	}
	return Open(text, opts)
}

// outline prints the header and each row, or the error.
func outline(saved string, opts Options) string {
	t, err := open(saved, opts)
	if err != nil {
		return err.Error()
	}
	rows := []string{strings.Join(t.Header, "|")}
	if err := t.Rows(func(_ int, cells []string) error {
		rows = append(rows, strings.Join(cells, "|"))
		return nil
	}); err != nil {
		return err.Error()
	}
	return strings.Join(rows, " / ")
}

func TestEveryLayoutGivesTheSameCells(t *testing.T) {
	for _, saved := range []string{
		"host,lag ms\na,1\nb,20\n",
		"\ufeffhost;lag ms\r\na;1\r\nb;20\r\n",
		"Lag report\n\nhost\tlag\n\tms\na\t1\nb\t20\n",
		"sep=~\nhost~lag ms\na~1\n# a comment\nb~20",
		"host,lag ms\n\"a\", 1\nhost,lag ms\nb,20\n,\n",
		" host | lag ms\n------+-------\n a    |      1\n b    |     20\n(2 rows)\n",
		"+------+--------+\n| host | lag ms |\n+------+--------+\n| a    |      1 |\n| b    |     20 |\n+------+--------+\n",
	} {
		if got := outline(saved, Options{}); got != "host|lag ms / a|1 / b|20" {
			t.Errorf("%q gave %s", saved, got)
		}
	}
}

func TestHeadersLabelsAndRefusals(t *testing.T) {
	const series = `{"data":{"resultType":"matrix","result":[{"metric":{"db":"a"},"values":[[1,"2"]]},{"metric":{"db":"b"},"values":[[1,"7"]]}]}}`
	for _, c := range []struct {
		saved string
		opts  Options
		want  string
	}{
		{"Time,Requests/s,50%,99%\n1,900,2,9\n2,950,3,8\n", Options{}, "Time|Requests/s|50%|99% / 1|900|2|9"},
		{series, Options{Labels: []string{"db=b"}}, "time|value|db / 1|7|b"},
		{"1,5\n2,6\n", Options{}, "two columns or a decimal comma"},
		{"1,5\n2,6\n", Options{Columns: true}, "| / 1|5 / 2|6"},
		{"a,b\n1,2\n3,4,5\n6,7\n", Options{}, "line 3: there are 3 cells"},
		{strings.Repeat("1,", 9<<19) + "\n2\n", Options{}, "longer than 8 MiB"},
		{strings.Repeat("[", 200_000), Options{}, "nest"},
		{`{"data":{"result":[` + strings.Repeat(" ", 65<<20) + "]}}", Options{}, "above 64 MiB"},
	} {
		if got := outline(c.saved, c.opts); !strings.Contains(got, c.want) {
			t.Errorf("%.60q gave %.200s, want %s", c.saved, got, c.want)
		}
	}
}

func TestAColumnsNumbersAreReadInOneStyle(t *testing.T) {
	for cells, want := range map[string]string{
		"1,5 1.234,5": "[1.5 1234.5]", "1.5 1,234.5": "[1.5 1234.5]", "1e3 NaN 2": "[1000 2]", "00:00:01.5 00:01:00": "[1.5 60]",
		"1,234 20": "--decimal", "1,5 2.25": "does not use",
	} {
		table, err := open("id;value\n1;"+strings.ReplaceAll(cells, " ", "\n1;"), Options{})
		if err != nil {
			t.Fatal(err)
		}
		var values []float64
		numbers, err := table.Numbers(1)
		if err == nil {
			err = table.Rows(func(_ int, cells []string) error {
				value, _, ok, err := numbers.Read(cells[1])
				if ok {
					values = append(values, value)
				}
				return err
			})
		}
		if got := fmt.Sprint(values, err); !strings.Contains(got, want) {
			t.Errorf("%s gave %s, want %s", cells, got, want)
		}
	}
}

func TestUnitsAndRatesInNames(t *testing.T) {
	for name, want := range map[string][2]time.Duration{
		"lag_ms": {time.Millisecond}, "writeLagMs": {time.Millisecond}, "Lag (milli seconds)": {time.Millisecond}, "Seconds_Behind_Master": {time.Second},
		`lag_seconds{zone="us"}`: {time.Second}, "lag_min": {}, "req/s": {0, time.Second}, "reads per minute": {0, time.Minute},
	} {
		if got := [2]time.Duration{HeaderUnit(name), Per(name)}; got != want {
			t.Errorf("%s gave %v, want %v", name, got, want)
		}
	}
}

func TestRoles(t *testing.T) {
	table, err := open("epoch,seq,lag_ms,n\n1772442000,1,9,3\n1772442010,2,4,3\n1772442020,3,7,4\n1772442030,4,4,4\n", Options{})
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		has  func(column int) bool
		want string
	}{
		"clock": {table.IsClock, "[0]"}, "counter": {table.IsCounter, "[0 1]"}, "unit": {table.HasUnit, "[2]"},
		"ascends": {table.Ascends, "[0 1]"}, "repeats": {table.Repeats, "[2 3]"},
	} {
		var columns []int
		for column := range table.Header {
			if c.has(column) {
				columns = append(columns, column)
			}
		}
		if fmt.Sprint(columns) != c.want {
			t.Errorf("%s: got %v, want %s", name, columns, c.want)
		}
	}
}
