package delays

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/text"
)

// summary is the percentiles of one test or column, in the tool's own unit.
type summary struct {
	name string
	// column is its number, for a tool that prints columns.
	column int
	unit   time.Duration
	list   []percentile
	// mean is 0 unless the tool gives one.
	mean float64
}

// summaryFormat is the output of a tool that prints percentiles.
type summaryFormat struct {
	tool, label string
	sign        *regexp.Regexp
	parse       func(body string) ([]summary, error)
}

var (
	redisLine = regexp.MustCompile(`(?m)^\s*([\d.]+)% <= ([\d.]+) milliseconds`)
	redisTest = regexp.MustCompile(`^====== (.*) ======`)
	ycsbLine  = regexp.MustCompile(`(?m)^"?\[([\w-]+)\]"?[,;\t] *"?(?:([\d.]+)(?:th|st|nd|rd)?Percentile|(Min|Max|Average))Latency\((\w+)\)"?[,;\t] *"?([^\s"]+)`)
	// Nodetool's columns may be only one space apart, so they are known by name.
	nodetoolHeader = regexp.MustCompile(`(?m)^\s*Percentile +.*(Read|Write) Latency.*\n.*\(micros\)`)
	nodetoolColumn = regexp.MustCompile(`(?:(?:CAS|View) )?(?:Read|Write|Range) Latency|Partition Size|Cell Count|\S+`)
)

var summaryFormats = []summaryFormat{
	{"redis-benchmark", "test", regexp.MustCompile(redisLine.String() + `|requests per second, p50=|latency summary \(msec\)`), parseRedisBenchmark},
	{"YCSB", "operation", regexp.MustCompile(ycsbLine.String() + `|\[OVERALL\].{1,4}RunTime`), parseYCSB},
	{"nodetool", "column", nodetoolHeader, parseNodetool},
}

func findSummaries(start string) *summaryFormat {
	for i, f := range summaryFormats {
		if f.sign.MatchString(start) {
			return &summaryFormats[i]
		}
	}
	return nil
}

func (f *summaryFormat) read(body string, opts Options) (Data, error) {
	all, err := f.parse(strings.ReplaceAll(body, "\u00a0", " ")) // as when copied from a page
	if err != nil {
		return Data{}, err
	}
	// What was never done has only zeros.
	all = slices.DeleteFunc(all, func(s summary) bool {
		return !slices.ContainsFunc(s.list, func(p percentile) bool { return p.seconds > 0 })
	})
	if len(all) == 0 {
		return Data{}, fmt.Errorf("this is the output of %s, but it holds no distribution: it has no list of percentiles", f.tool)
	}
	s, err := f.choose(all, opts)
	if err != nil {
		return Data{}, err
	}
	if _, err := settleUnit(s.unit, f.tool, opts); err != nil {
		return Data{}, err
	}
	for i, p := range s.list {
		if s.list[i].seconds, err = inSeconds(p.seconds, 0, s.unit); err != nil {
			return Data{}, fmt.Errorf("line %d: %w", p.line, err)
		}
	}
	data, err := fromPercentiles(withinBounds(s.list))
	data.mean, data.meanFrom = s.mean*s.unit.Seconds(), f.tool+"'s average"
	if data.Unit = unitName(s.unit); s.name != "" {
		data.Columns = []string{s.name}
		data.Description += " of " + text.Quote(s.name)
	}
	data.Description += " from " + f.tool + ", in " + data.Unit
	data.Notes = append(data.Notes, "These time "+f.tool+"'s requests, which stand in for replication delay only as far as they take the same path.")
	return data, err
}

func (f *summaryFormat) choose(all []summary, opts Options) (summary, error) {
	wanted := slices.Clone(opts.Columns)
	for _, label := range opts.Labels {
		wanted = append(wanted, label[strings.Index(label, "=")+1:])
	}
	var names []string
	var chosen []summary
	for _, s := range all {
		names = append(names, text.Quote(s.name))
		if !slices.ContainsFunc(wanted, func(w string) bool {
			// A number is no choice where the tool prints no columns.
			column, err := strconv.Atoi(w)
			return !slices.Equal(table.Words(w), table.Words(s.name)) && (err != nil || s.column != 0 && s.column != column)
		}) {
			chosen = append(chosen, s)
		}
	}
	flag := "--label " + f.label + "=NAME"
	if all[0].column != 0 {
		flag = "--column"
	}
	switch {
	case len(chosen) == 1:
		return chosen[0], nil
	case len(chosen) > 1 && !slices.ContainsFunc(chosen, func(s summary) bool { return s.name != chosen[0].name }):
		return summary{}, fmt.Errorf("there are %d runs of %s here, and percentiles cannot be pooled; give one", len(chosen), f.tool)
	}
	return summary{}, fmt.Errorf("this is the output of %s, with percentiles for %s; choose one with %s", f.tool, strings.Join(names[:min(len(names), table.MaxListed)], ", "), flag)
}

// javaNumber allows for Java, which prints in the user's locale and never groups thousands.
func javaNumber(s string) (float64, error) { return text.Number(strings.Replace(s, ",", ".", 1)) }

func newPercentile(line int, percent, value string) (percentile, error) {
	share, shareErr := text.Number(cmp.Or(map[string]string{"min": "0", "max": "100"}[strings.ToLower(percent)], strings.TrimSuffix(percent, "%")))
	delay, err := javaNumber(value)
	if err := cmp.Or(shareErr, err); err != nil {
		return percentile{}, fmt.Errorf("line %d: %w", line, err)
	}
	return percentile{line, share / 100, delay}, nil
}

func parseRedisBenchmark(body string) (all []summary, err error) {
	name, open, done := "", false, false
	for line, content := range text.Lines(body) {
		if m := redisTest.FindStringSubmatch(strings.TrimSpace(content)); m != nil {
			name, open, done = m[1], false, false
		} else if strings.Contains(content, "Latency by percentile") {
			open, done = false, false
		}
		m := redisLine.FindStringSubmatch(content)
		switch {
		case m == nil:
			// A second list of the same test repeats the first at round delays.
			open, done = open && strings.TrimSpace(content) == "", done || open && strings.TrimSpace(content) != ""
			continue
		case done:
			continue
		case !open:
			all, open = append(all, summary{name: name, unit: time.Millisecond}), true
		}
		p, err := newPercentile(line, m[1], m[2])
		if err != nil {
			return nil, err
		}
		// Rounding can print one percentage twice, and the first delay is the one at which it was reached.
		if list := &all[len(all)-1].list; len(*list) == 0 || p.share > (*list)[len(*list)-1].share || p.share == 1 {
			*list = append(*list, p)
		}
	}
	if len(all) == 0 {
		return parseRedisSummaries(body)
	}
	return all, nil
}

// parseRedisSummaries is for output of which only the closing lines were kept.
func parseRedisSummaries(body string) (all []summary, err error) {
	var names []string
	name := ""
	for line, content := range text.Lines(body) {
		cells := strings.Fields(content)
		if m := redisTest.FindStringSubmatch(strings.TrimSpace(content)); m != nil {
			name = m[1]
		} else if len(names) > 1 && names[0] == "avg" && len(cells) == len(names) {
			s := summary{name: name, unit: time.Millisecond}
			for i, cell := range cells[1:] {
				p, err := newPercentile(line, strings.TrimPrefix(names[i+1], "p"), cell)
				if err != nil {
					return nil, err
				}
				s.list = append(s.list, p)
			}
			all = append(all, s)
		}
		names = cells
	}
	return all, nil
}

func parseYCSB(body string) (all []summary, err error) {
	for line, content := range text.Lines(body) {
		m := ycsbLine.FindStringSubmatch(content)
		if m == nil || m[1] == "CLEANUP" { // that is the closing of its connections
			continue
		}
		unit, known := text.Unit(m[4])
		if m[3] == "Average" && m[5] == "NaN" { // of an operation never done
			continue
		}
		p, err := newPercentile(line, strings.Replace(m[2]+m[3], "Average", "0", 1), m[5])
		if err != nil {
			return nil, err
		} else if !known {
			return nil, fmt.Errorf("line %d: %s is no unit of time", line, text.Quote(m[4]))
		}
		if len(all) == 0 || all[len(all)-1].name != m[1] {
			all = append(all, summary{name: m[1], unit: unit})
		}
		p.seconds *= float64(unit) / float64(all[len(all)-1].unit) // older versions mix their units
		if last := &all[len(all)-1]; m[3] == "Average" {
			last.mean = p.seconds
		} else {
			last.list = append(last.list, p)
		}
	}
	return all, nil
}

func parseNodetool(body string) (all []summary, err error) {
	var columns []summary
	finish := func() {
		all = append(all, slices.DeleteFunc(columns, func(s summary) bool { return !strings.HasSuffix(s.name, "Latency") })...)
		columns = nil
	}
	for line, content := range text.Lines(body) {
		switch cells := strings.Fields(content); {
		case len(cells) == 0:
		case cells[0] == "Percentile":
			finish()
			for i, name := range nodetoolColumn.FindAllString(content, -1)[1:] {
				columns = append(columns, summary{name: name, column: i + 2, unit: time.Microsecond})
			}
		case columns == nil || cells[0] != "Min" && cells[0] != "Max" && !strings.HasSuffix(cells[0], "%"):
		case len(cells) != len(columns)+1:
			return nil, fmt.Errorf("line %d: the row does not have a value for each column", line)
		default:
			for i, cell := range cells[1:] {
				if cell == "NaN" {
					continue
				}
				p, err := newPercentile(line, cells[0], cell)
				if err != nil {
					return nil, err
				}
				columns[i].list = append(columns[i].list, p)
			}
		}
	}
	finish()
	return all, nil
}

// withinBounds drops a least or greatest that the percentiles contradict. Tools
// keep those two exactly, and round the rest to the edge of a bucket.
func withinBounds(list []percentile) []percentile {
	return slices.DeleteFunc(slices.Clone(list), func(end percentile) bool {
		return slices.ContainsFunc(list, func(p percentile) bool {
			return end.share == 0 && p.seconds < end.seconds || end.share == 1 && p.share < 1 && p.seconds > end.seconds
		})
	})
}
