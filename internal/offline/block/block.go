// Package block writes delays as blocks to paste into a spec.
package block

import (
	"math"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// Delay is a spec's delay field.
type Delay struct {
	Weight  float64   `json:"weight,omitempty" yaml:"weight,omitempty"`
	Kind    string    `json:"kind" yaml:"kind"`
	Mean    string    `json:"mean,omitempty" yaml:"mean,omitempty"`
	Median  string    `json:"median,omitempty" yaml:"median,omitempty"`
	Sigma   float64   `json:"sigma,omitempty" yaml:"sigma,omitempty"`
	Scale   string    `json:"scale,omitempty" yaml:"scale,omitempty"`
	Shape   float64   `json:"shape,omitempty" yaml:"shape,omitempty"`
	Shift   string    `json:"shift,omitempty" yaml:"shift,omitempty"`
	Parts   []Delay   `json:"parts,omitempty" yaml:"parts,omitempty"`
	Buckets []Bucket  `json:"buckets,omitempty" yaml:"buckets,omitempty,flow"`
	Seconds []float64 `json:"seconds,omitempty" yaml:"seconds,omitempty,flow"`
}

// Bucket is one of a histogram's buckets in a spec.
type Bucket struct {
	UpTo  string  `json:"le" yaml:"le"`
	Count float64 `json:"count" yaml:"count"`
}

// Rounds is a spec's delay of that kind.
type Rounds struct {
	Kind    string      `json:"kind" yaml:"kind"`
	Seconds [][]float64 `json:"seconds" yaml:"seconds,flow"`
}

// Server is an item of a spec's servers.
type Server struct {
	Name  string `json:"name" yaml:"name"`
	Delay Delay  `json:"delay" yaml:"delay,flow"`
}

// YAML returns the delay as a block to paste into a spec.
func (d Delay) YAML() string { return Field("delay", d) }

// Field returns one top-level field of a spec.
func Field[T Delay | Rounds | []Server](field string, value T) string {
	var out strings.Builder
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	_ = encoder.Encode(map[string]T{field: value}) // neither the value nor the writer can fail
	return out.String()
}

// Histogram returns buckets as a delay.
func Histogram(buckets []model.Bucket) Delay {
	d := Delay{Kind: "histogram"}
	for _, b := range buckets {
		bound := "+Inf"
		if !math.IsInf(b.UpTo, 1) {
			bound = text.SecondsTo(math.Round(b.UpTo*1e9)/1e9, 12)
		}
		// Bounds less than a nanosecond apart are one bound in a spec.
		if last := len(d.Buckets) - 1; last >= 0 && d.Buckets[last].UpTo == bound {
			d.Buckets = d.Buckets[:last]
		}
		d.Buckets = append(d.Buckets, Bucket{bound, text.Round(b.Count, 12)})
	}
	return d
}

const parameterDigits = 5

// Of returns a fitted delay.
func Of(terms []model.Term) Delay {
	mixture := Delay{Kind: "mixture"}
	for _, t := range terms {
		d := Delay{Kind: string(t.Kind)}
		scale, shape := text.SecondsTo(t.Scale, parameterDigits), text.Round(t.Shape, parameterDigits)
		switch t.Kind {
		case model.KindExponential:
			d.Mean = scale
		case model.KindLognormal:
			d.Median, d.Sigma = scale, shape
		default:
			d.Scale, d.Shape = scale, shape
		}
		if t.Shift >= 1e-9 {
			d.Shift = text.SecondsTo(t.Shift, parameterDigits)
		}
		if len(terms) == 1 {
			return d
		}
		d.Weight = text.Round(t.Weight, parameterDigits)
		mixture.Parts = append(mixture.Parts, d)
	}
	return mixture
}
