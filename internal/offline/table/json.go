package table

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/tidwall/gjson"

	"github.com/freshd/freshd/internal/parse/text"
)

var jsonStart = regexp.MustCompile(`^\s*(\{\s*["}]|\[\s*[\[{])`)

func isJSON(head string) bool { return jsonStart.MatchString(head) }

// openJSON lays out a monitoring system's answer in long form, with a row for each point.
func (t *Table) openJSON() error {
	body, err := t.text.All()
	if err = cmp.Or(err, text.CheckNesting(body)); err != nil {
		return err
	} else if !gjson.Valid(body) {
		return errors.New("the JSON is not valid: it is cut short, has a comment, or is several documents")
	}
	var points func(emit func(cells ...string) bool)
	switch root := gjson.Parse(body); {
	case root.Get("status").Str == "error":
		return fmt.Errorf("this is Prometheus's answer to a query that failed: %s", text.Quote(root.Get("error").Str))
	case root.Get("data.result").IsArray() && root.Get("data.resultType").Str != "scalar":
		points = t.prometheusPoints(root)
	case root.Get("Datapoints").IsArray():
		points = t.statisticPoints(root)
	case root.Get("MetricDataResults").IsArray():
		points = t.metricDataPoints(root)
	default:
		return errors.New("of JSON, only Prometheus's query results and CloudWatch's are read; give one value a line, or put a list in a spec as kind: samples")
	}
	t.place = "point"
	t.scan = func(visit visitor) (err error) {
		count := 0
		points(func(cells ...string) bool {
			if count++; err == nil {
				err = visit(count, cells)
			}
			return err == nil
		})
		return err
	}
	return nil
}

func (t *Table) prometheusPoints(root gjson.Result) func(func(...string) bool) {
	for _, warning := range root.Get("warnings").Array() {
		t.Warnings = append(t.Warnings, "Prometheus warned that this answer may be partial: "+text.Quote(warning.Str)+".")
	}
	var labels []string
	results := root.Get("data.result").Array()
	for _, series := range results {
		for name := range series.Get("metric").Map() {
			if !slices.Contains(labels, name) {
				labels = append(labels, name)
			}
		}
	}
	slices.Sort(labels)
	t.Header, t.labelsFrom = append([]string{"time", "value"}, labels...), 2
	return func(emit func(...string) bool) {
		for _, series := range results {
			cells, metric := make([]string, 2, len(t.Header)), series.Get("metric").Map()
			for _, name := range labels {
				cells = append(cells, metric[name].Str)
			}
			point := func(_, pair gjson.Result) bool {
				cells[0], cells[1] = pair.Get("0").Raw, pair.Get("1").String()
				return emit(cells...)
			}
			if series.Get("values").ForEach(point); series.Get("value").Exists() {
				point(gjson.Result{}, series.Get("value"))
			}
		}
	}
}

// statisticPoints reads the answer to get-metric-statistics.
func (t *Table) statisticPoints(root gjson.Result) func(func(...string) bool) {
	first, paths := root.Get("Datapoints.0"), []string{"Timestamp"}
	t.Header, t.Aggregated = []string{"Timestamp"}, true
	for _, name := range []string{"Average", "Maximum", "Minimum", "Sum", "SampleCount"} {
		if first.Get(name).Exists() {
			t.Header, paths = append(t.Header, name), append(paths, name)
		}
	}
	for _, name := range first.Get("ExtendedStatistics.@keys").Array() {
		t.Header, paths = append(t.Header, name.Str), append(paths, "ExtendedStatistics."+gjson.Escape(name.Str))
	}
	t.labelsFrom, t.Header = len(t.Header), append(t.Header, "Unit", "Label")
	label := root.Get("Label").Str
	return func(emit func(...string) bool) {
		root.Get("Datapoints").ForEach(func(_, point gjson.Result) bool {
			var cells []string
			for _, path := range paths {
				cells = append(cells, point.Get(path).String())
			}
			return emit(append(cells, point.Get("Unit").Str, label)...)
		})
	}
}

// metricDataPoints reads the answer to get-metric-data.
func (t *Table) metricDataPoints(root gjson.Result) func(func(...string) bool) {
	results := root.Get("MetricDataResults").Array()
	if root.Get("NextToken").Str != "" || slices.ContainsFunc(results, func(r gjson.Result) bool {
		return r.Get("StatusCode").Exists() && r.Get("StatusCode").Str != "Complete"
	}) {
		t.Warnings = append(t.Warnings, "CloudWatch says that this answer is not complete.")
	}
	t.Header, t.labelsFrom, t.Aggregated = []string{"Timestamp", "Value", "Id", "Label"}, 2, true
	return func(emit func(...string) bool) {
		for _, series := range results {
			times, id, label := series.Get("Timestamps").Array(), series.Get("Id").Str, series.Get("Label").Str
			series.Get("Values").ForEach(func(i, value gjson.Result) bool {
				at := ""
				if int(i.Int()) < len(times) {
					at = times[i.Int()].String()
				}
				return emit(at, value.String(), id, label)
			})
		}
	}
}
