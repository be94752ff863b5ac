package table

import (
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
)

// heartbeatLine is pt-heartbeat's: the lag, and then moving averages of it. A log may put a time or a host first.
var heartbeatLine = regexp.MustCompile(`(?mi)(?:^|\s)-?[\d.]+s\s*\[\s*-?[\d.]+s(\s*,\s*-?[\d.]+s)*\s*\]`)

// hostWord is a word of that prefix that is no part of a date.
var (
	hostWord = regexp.MustCompile(`^\[?(\pL[\w.-]*(?::\d+)?|\d+(?:\.\d+){3}(?::\d+)?)\]?:?$`)
	dateWord = regexp.MustCompile(Month + `|^(?i:mon|tue|wed|thu|fri|sat|sun|[ap]m|utc)$|^[A-Z]{1,3}T$`)
)

// HeartbeatLag names the one column of pt-heartbeat's that is a sample.
const HeartbeatLag = "pt-heartbeat lag"

func (t *Table) openHeartbeat() {
	t.Header = []string{HeartbeatLag, "host"}
	t.scan = func(visit visitor) error {
		started, cells := false, make([]string, 2)
		return t.lines(func(line int, content string) error {
			content = strings.TrimSpace(content)
			if started = started || heartbeatLine.MatchString(content); !started || content == "" || content[0] == '#' || content[0] == '`' {
				return nil
			}
			// Any other line among the readings is passed on, to be refused.
			cells[0], cells[1] = content, ""
			if words := strings.Fields(content[:max(0, strings.LastIndex(content, "["))]); len(words) > 0 {
				cells[0] = words[len(words)-1]
				for _, word := range words[:len(words)-1] {
					if m := hostWord.FindStringSubmatch(word); m != nil && cells[1] == "" && !dateWord.MatchString(m[1]) {
						cells[1] = m[1]
					}
				}
			}
			return visit(line, cells)
		})
	}
}

const latencyHistory = "this is redis-cli's latency history, which holds no distribution: only a least, a mean and a greatest round trip. freshd measure times the replicas themselves"

var historyRow = regexp.MustCompile(`^(\d+)[ ,](\d+)[ ,](\d+\.\d\d)[ ,]\d+$`)

// isBareHistory recognises it as redirected to a file, where each line is only a least, a greatest, a mean and a count.
func isBareHistory(head string) bool {
	rows := 0
	for line := range strings.Lines(head) {
		m := historyRow.FindStringSubmatch(strings.TrimSpace(line))
		if m == nil {
			return false
		}
		least, _ := strconv.ParseFloat(m[1], 64) // the pattern has only numbers
		most, _ := strconv.ParseFloat(m[2], 64)
		if mean, _ := strconv.ParseFloat(m[3], 64); mean < least || mean > most {
			return false
		} else if rows++; rows == 50 {
			break
		}
	}
	return rows >= 3
}

var notRead = []struct {
	sign  *regexp.Regexp
	cause string
}{
	{regexp.MustCompile(`min: *[\d.]+, max: *[\d.]+, avg: *[\d.]+ \(\d+ samples\)`), latencyHistory},
	{regexp.MustCompile(`#\[Histogram log format|"StartTimestamp","Interval_Length"|,HISTF[A-Za-z0-9+/]{8}`),
		"this is an HdrHistogram log, whose compressed histograms are not read; turn it into a percentile table with HistogramLogProcessor"},
	{regexp.MustCompile(`(?m)^(-\[ RECORD \d+ \]|\*{20,} \d+\. row \*{20})`),
		`this is a query's result with one field a line, which is not read; run it again without psql's \x or mysql's \G`},
	{regexp.MustCompile(`\A\s*` + "```" + `.*\s*(\{\s*"|\[\s*\{)`), "this JSON is inside a Markdown fence; remove its first and last lines"},
	{regexp.MustCompile(`\A(\s*(//.*|/\*(?s:.*?)\*/))+\s*(\{\s*"|\[\s*\{)`), "JSON cannot have comments; remove the one at the top"},
	{regexp.MustCompile(`\d+ operations; [\d.,]+ current ops/sec`),
		"these are YCSB's status lines, each a summary of one period; give the report that it prints at the end"},
	{regexp.MustCompile(`(?m)^latency average [=:] [\d.]+ ms|^\W*progress: [\d.]+ s, [\d.]+ tps`),
		"this is pgbench's summary or progress, which holds no distribution; give the column of times from its --log"},
	{regexp.MustCompile(`(?ms)^ALL STATS.*^Request Latency Distribution`),
		"memtier's report holds more than one table; give just its distribution, from the line of column names to the last row"},
	{regexp.MustCompile(`(?m)^\W*total number of events:|-- distribution --|^ *[\d.]+ \|\*+ +\d+\s*$`),
		"sysbench's report holds more than one table, or no distribution; give just the first and last columns of its --histogram, headed value_ms and count"},
}

// RefuseByName recognises the files whose numbers are no rows of data.
func RefuseByName(head string) error {
	if isBareHistory(head) {
		return errors.New(latencyHistory)
	}
	for _, format := range notRead {
		if format.sign.MatchString(text.ClipTo(head, 1<<14)) {
			return errors.New(format.cause)
		}
	}
	return nil
}
