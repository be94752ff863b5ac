package delays

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// percentileWeight is how many observations a list of percentiles counts as
// when fits are ranked; the list does not say.
const percentileWeight = 10_000

const percentileName = `(?i)\b(?:p(\d+(?:[.,]\d+)?)|(\d+(?:[.,]\d+)?)\s*(?:%|th(?: percentile)?)|(median|max)\b)`

var (
	percentileStart = regexp.MustCompile(`(?m)^["\s]*` + percentileName + `["\s]*[\s=:;,]["\s]*-?\d`)
	percentileItem  = regexp.MustCompile(percentileName + `["\s=:;,]+([^\s,;"]+(?:,\d+\pL*\b)?(?: \pL{1,7}\b(?:$|[\s,;"]))?)`)
)

type percentile struct {
	line           int
	share, seconds float64
}

func isPercentileList(body string) bool {
	return len(body) < 1<<16 && percentileStart.MatchString(body) && len(percentileItem.FindAllString(body, 2)) >= min(2, strings.Count(strings.TrimSpace(body), "\n")+1)
}

// ReadPercentiles reads a list such as p50=2ms,p99=25ms.
func ReadPercentiles(body string, opts Options) (Data, error) {
	var list []percentile
	unit, isReport := opts.Unit, false
	for line, content := range text.Lines(body) {
		content, _, _ = strings.Cut(strings.TrimSpace(content), "#")
		if len(list) == 0 && !percentileStart.MatchString(content) { // a title or a header
			var err error
			if unit, err = settleUnit(table.HeaderUnit(content), fmt.Sprint("line ", line), Options{Unit: unit}); err != nil {
				return Data{}, err
			}
			isReport = isReport || content != ""
			continue
		}
		// A tool's report goes on after its list, with other figures.
		if isReport && len(list) > 1 && !percentileHeader.MatchString(content) {
			continue
		}
		for strings.Trim(content, " \t,;\"") != "" {
			at := percentileItem.FindStringSubmatchIndex(content)
			if at == nil || strings.Trim(content[:at[0]], " \t,;\"") != "" {
				return Data{}, fmt.Errorf("line %d: %s is not a percentile with its delay, such as p99=20ms", line, text.Quote(strings.TrimSpace(content)))
			}
			p, rest, err := readPercentile(percentileItem.FindStringSubmatch(content), unit, opts.Decimal)
			if err != nil {
				return Data{}, fmt.Errorf("line %d: %w", line, err)
			}
			p.line = line
			list, content = append(list, p), rest+content[at[1]:]
		}
	}
	data, err := fromPercentiles(list)
	if unit != 0 {
		data.Unit = unitName(unit)
		data.Description += ", in " + data.Unit + " unless they say otherwise"
	}
	return data, err
}

var thousandsOrDecimals = regexp.MustCompile(`^[1-9]\d{0,2},\d{3}$`)

// shareOf reads the groups of percentileName.
func shareOf(m []string) (float64, error) {
	name := strings.Replace(m[1]+m[2], ",", ".", 1)
	switch {
	case strings.EqualFold(m[3], "median"):
		name = "50"
	case m[3] != "":
		name = "100"
	case len(name) > 2 && strings.HasPrefix(m[1], "99") && !strings.Contains(name, "."):
		name = "99." + name[2:] // p999 is p99.9
	}
	percent, err := text.Number(name)
	return percent / 100, err
}

// readPercentile also returns any word that it took for a unit and that is none.
func readPercentile(m []string, unit time.Duration, decimal table.Decimal) (p percentile, rest string, err error) {
	if p.share, err = shareOf(m); err != nil {
		return p, "", err
	}
	value := strings.TrimRight(m[4], " \t,;\"")
	number, own := text.CutUnit(value)
	if own == 0 {
		number, rest, _ = strings.Cut(m[4], " ")
	}
	if decimal == table.Comma || !thousandsOrDecimals.MatchString(number) {
		number = strings.Replace(number, ",", ".", 1)
	}
	if p.seconds, err = text.Number(number); err == nil {
		p.seconds, err = inSeconds(p.seconds, own, unit)
	}
	return p, rest, err
}

// readPercentiles reads a table with a row for each percentile.
func (s *sampler) readPercentiles(shares int) (Data, error) {
	var list []percentile
	whole := 1.0
	err := s.t.Rows(func(line int, cells []string) error {
		name := strings.ToLower(cells[shares])
		share, err := text.Number(strings.Replace(strings.Trim(name, "pth% "), ",", ".", 1))
		if bound, named := map[string]float64{"min": 0, "max": math.Inf(1)}[name]; named {
			share = bound
		} else if err != nil {
			return err
		} else if share > 1 || strings.ContainsAny(name, "p%") {
			whole = max(whole, 100)
		}
		if err == nil && (share > 100 && s.opts.Cumulative != "" || table.Mentions(s.t.Header[shares], countWords...)) {
			whole = share // counts, of which the last is all
		}
		seconds, ok, err := s.read(s.columns[0], cells, s.total(cells))
		if ok {
			list = append(list, percentile{line, share, seconds})
		}
		if len(list) > 1_000_000 {
			return errors.New("there are too many rows for a table of percentiles")
		}
		return err
	})
	if err != nil {
		return Data{}, err
	}
	if first := slices.DeleteFunc(slices.Clone(list), func(p percentile) bool { return p.share != list[0].share }); !s.t.Ascends(shares) && len(first) > 2*s.series.Count() && list[0].share != whole {
		return Data{}, fmt.Errorf("these are percentiles over time, which cannot be pooled; give those of one moment, or choose one with --label %s=VALUE", s.t.Header[shares])
	}
	for i := range list {
		if list[i].share /= whole; math.IsInf(list[i].share, 1) {
			list[i].share = 1
		}
	}
	// A cumulative column stands still where nothing was seen, and the first delay is the one that reached it.
	if s.series.Count() == 1 && s.t.Ascends(shares) {
		list = slices.CompactFunc(list, func(a, b percentile) bool { return a.share == b.share && a.share < 0.9999 })
	}
	return s.summary(list)
}

// readPercentileRow reads a table with a column for each percentile.
func readPercentileRow(t *table.Table, columns []int, opts Options) (Data, error) {
	s, err := newSampler(t, columns, nil, opts)
	if err != nil {
		return Data{}, err
	}
	var list []percentile
	rows := 0
	if err := t.Rows(func(line int, cells []string) error {
		of := s.total(cells)
		if rows++; rows > 1 {
			return nil
		}
		for _, c := range s.columns {
			share, err := shareOf(percentileHeader.FindStringSubmatch(t.Header[c.index]))
			seconds, ok, readErr := s.read(c, cells, of)
			if err := cmp.Or(err, readErr); err != nil {
				return err
			} else if ok {
				list = append(list, percentile{line, share, seconds})
			}
		}
		return nil
	}); err != nil {
		return Data{}, err
	}
	if rows > s.series.Count() {
		return Data{}, fmt.Errorf("each row is a summary of percentiles, not a sample, and percentiles cannot be pooled; give one row, or choose with --column among %s", t.Describe(t.Numeric()))
	}
	return s.summary(list)
}

func (s *sampler) summary(list []percentile) (Data, error) {
	if s.series.Count() > 1 {
		return Data{}, s.series.Ask("there are several series of percentiles, which cannot be pooled")
	} else if len(s.bySeries) > 0 && s.bySeries[0].err != nil {
		return Data{}, s.bySeries[0].err
	}
	data, err := fromPercentiles(list)
	s.describe(&data)
	return data, err
}

func fromPercentiles(list []percentile) (Data, error) {
	if len(list) < 2 {
		return Data{}, errors.New("a fit needs at least two percentiles, written as in p50=2ms,p99=20ms")
	}
	slices.SortStableFunc(list, func(a, b percentile) int { return cmp.Compare(cmp.Or(a.share-b.share, a.seconds-b.seconds), 0) })
	var buckets cumulative
	for i, p := range list {
		switch {
		case p.share > 1:
			return Data{}, fmt.Errorf("line %d: a percentile cannot be above 100", p.line)
		case i > 0 && p.share == list[i-1].share && p.share < 0.9999 && p.seconds != list[i-1].seconds:
			return Data{}, fmt.Errorf("line %d: %s is given twice", p.line, text.Percentile(p.share))
		}
		if err := buckets.add(model.Bucket{UpTo: p.seconds, Count: p.share * percentileWeight}); err != nil {
			return Data{}, fmt.Errorf("line %d: %s: %w", p.line, text.Percentile(p.share), err)
		}
	}
	last := list[len(list)-1]
	if last.seconds == 0 {
		return Data{}, fmt.Errorf("line %d: every delay is zero", last.line)
	}
	data := Data{Buckets: append(buckets, model.Bucket{UpTo: math.Inf(1), Count: percentileWeight}), Description: text.Plural(len(list), "percentile")}
	if i := slices.IndexFunc(list, func(p percentile) bool { return p.share == 0.5 }); i >= 0 {
		data.Notes = append(data.Notes, "The median is "+text.Seconds(list[i].seconds)+".")
	}
	if len(list) < 10 {
		data.Notes = append(data.Notes, "A few percentiles fit many shapes.")
	}
	if list[0].share > 0.1 {
		data.Notes = append(data.Notes, "The fastest delays decide large reads, so add a low percentile such as p10 if you can.")
	}
	return data, buckets.check(last.line)
}
