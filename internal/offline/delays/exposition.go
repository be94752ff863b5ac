package delays

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/common/expfmt"
	prommodel "github.com/prometheus/common/model"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

var (
	bucketLine   = regexp.MustCompile(`(?m)^\s*(?:[\w:]+_bucket\s*\{|\{.*"[^"\n]+_bucket"\s*[,}].*\}\s+\S)`)
	quantileLine = regexp.MustCompile(`(?m)^\s*[\w:]*\s*\{.*\bquantile="[^"\n]*".*\}\s+\S`)
	// upToValue leaves out a timestamp and an exemplar, which OpenMetrics writes in forms of its own.
	upToValue = regexp.MustCompile(`^[\w:]*\s*(\{("(\\.|[^"\\])*"|[^"}])*\})?\s*\S+`)
)

func isPrometheus(head string) bool {
	return !strings.Contains(text.ClipTo(head, 1<<10), `"resultType"`) &&
		(strings.Contains(head, "_bucket") && bucketLine.MatchString(head) || strings.Contains(head, `quantile="`) && quantileLine.MatchString(head))
}

type bucketAt struct {
	model.Bucket
	line int
}

// series is one label set of a histogram or a summary. sum is NaN if there is no _sum.
type series struct {
	labels    prommodel.LabelSet
	buckets   []bucketAt
	quantiles []percentile
	sum       float64
}

func (s *series) has(labels []string) bool {
	return !slices.ContainsFunc(labels, func(label string) bool {
		wanted, value, _ := strings.Cut(label, "=")
		for name, has := range s.labels {
			if strings.EqualFold(string(name), text.Bare(wanted)) && string(has) == text.Bare(value) {
				return false
			}
		}
		return true
	})
}

// metrics holds the series of each histogram and summary, by their labels other than le and quantile.
type metrics map[string]map[string]*series

// scanMetrics gives Prometheus's parser one line at a time. What people save is
// often a grep of a scrape, and only the wanted metric has to be sound.
func scanMetrics(body, wanted string) (metrics, error) {
	all, parser := metrics{}, expfmt.NewTextParser(prommodel.UTF8Validation)
	for line, content := range text.Lines(body) {
		isBucket := strings.Contains(content, "_bucket") && bucketLine.MatchString(content)
		if !isBucket && !strings.Contains(content, "_sum") && !strings.Contains(content, "quantile") {
			continue
		}
		families, err := parser.TextToMetricFamilies(strings.NewReader(upToValue.FindString(strings.TrimSpace(content)) + "\n"))
		if err != nil && isBucket && strings.Contains(content, wanted) {
			return nil, fmt.Errorf(`line %d: expected NAME_bucket{le="BOUND"} COUNT`, line)
		}
		for _, family := range families {
			samples, _ := expfmt.ExtractSamples(&expfmt.DecodeOptions{}, family) // a line that is not whole has none
			for _, sample := range samples {
				all.add(prommodel.LabelSet(sample.Metric), float64(sample.Value), line)
			}
		}
	}
	return all, nil
}

func (all metrics) add(labels prommodel.LabelSet, value float64, line int) {
	name, isQuantile := string(labels["__name__"]), labels["quantile"] != ""
	bound, err := strconv.ParseFloat(string(cmp.Or(labels["le"], labels["quantile"])), 64)
	if err != nil {
		bound = math.NaN() // which is refused if this series is chosen
	}
	for _, own := range []prommodel.LabelName{"__name__", "le", "quantile"} {
		delete(labels, own)
	}
	base, key := strings.TrimSuffix(strings.TrimSuffix(name, "_bucket"), "_sum"), labels.String()
	if all[base] == nil {
		all[base] = map[string]*series{}
	}
	all[base][key] = cmp.Or(all[base][key], &series{labels: labels, sum: math.NaN()})
	switch s := all[base][key]; {
	case strings.HasSuffix(name, "_bucket"):
		s.buckets = append(s.buckets, bucketAt{model.Bucket{UpTo: bound, Count: value}, line})
	case isQuantile:
		s.quantiles = append(s.quantiles, percentile{line, bound, value})
	case name != base:
		s.sum = value
	}
}
