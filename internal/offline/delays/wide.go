package delays

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/offline/block"
	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/text"
)

// maxRounds is the most rows that are printed as rounds. More are thinned evenly.
const maxRounds = 1500

// wide keeps apart the columns of a table that has one for each server.
type wide struct {
	names   []string
	servers []*tally
	rounds  [][]float64
	// rows counts the rows seen, of which one in stride is kept. line is the last.
	rows, stride, line int
}

// serverLabel finds the server in the name of a Prometheus series.
var serverLabel = regexp.MustCompile(`\b(?:application_name|instance|host|server|pod)="([^"]+)"`)

func newWide(t *table.Table, columns []column) *wide {
	w := &wide{stride: 1}
	var headers []string
	for _, c := range columns {
		header := t.Header[c.index]
		if m := serverLabel.FindStringSubmatch(header); m != nil {
			header = m[1]
		}
		headers, w.servers = append(headers, header), append(w.servers, newTally(1<<14))
	}
	for i, name := range withoutSharedEnd(headers) {
		if name == "" || slices.Contains(w.names, name) {
			name = fmt.Sprint("column", columns[i].index+1)
		}
		w.names = append(w.names, text.Printable(text.ClipTo(name, 200)))
	}
	return w
}

// withoutSharedEnd turns db1_lag_ms and db2_lag_ms into db1 and db2.
func withoutSharedEnd(names []string) []string {
	for i, c := range names[0] {
		end := names[0][i:]
		if i > 0 && strings.ContainsRune(" _(", c) && !slices.ContainsFunc(names, func(name string) bool { return !strings.HasSuffix(name, end) }) {
			for j := range names {
				names[j] = strings.TrimSpace(strings.TrimSuffix(names[j], end))
			}
			break
		}
	}
	return names
}

func (w *wide) add(server int, seconds float64, line int) {
	if w == nil {
		return
	}
	w.servers[server].add(seconds, 1, line)
	if line != w.line {
		if w.line, w.rows = line, w.rows+1; len(w.rounds) == maxRounds && (w.rows-1)%w.stride == 0 {
			for i := range maxRounds / 2 {
				w.rounds[i] = w.rounds[2*i]
			}
			w.rounds, w.stride = w.rounds[:maxRounds/2], 2*w.stride
		}
		if (w.rows-1)%w.stride == 0 {
			w.rounds = append(w.rounds, nil)
		}
	}
	if last := len(w.rounds) - 1; (w.rows-1)%w.stride == 0 {
		w.rounds[last] = append(w.rounds[last], text.Round(seconds, 9))
	}
}

func (w *wide) report(r *Report) {
	r.Rounds = &block.Rounds{Kind: "rounds", Seconds: w.rounds}
	var means []string
	for i, samples := range w.servers {
		if samples.count == 0 {
			r.Notes = append(r.Notes, w.names[i]+" has no samples.")
			continue
		}
		d := block.Delay{Kind: "samples"}
		for _, x := range samples.first {
			d.Seconds = append(d.Seconds, text.Round(x, 9))
		}
		if samples.count > len(samples.first) {
			d = block.Histogram(samples.curve())
		}
		r.Servers, means = append(r.Servers, block.Server{Name: w.names[i], Delay: d}), append(means, w.names[i]+" "+text.SecondsTo(samples.mean(), 6))
	}
	r.Notes = append(r.Notes, "The servers' means are "+strings.Join(means, ", ")+".")
}
