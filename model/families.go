package model

import "math"

// Kind names a parametric distribution.
type Kind string

// The kinds that fits are made of.
const (
	KindExponential Kind = "exponential"
	KindLognormal   Kind = "lognormal"
	KindWeibull     Kind = "weibull"
	KindPareto      Kind = "pareto"
)

// Term is one fitted distribution, alone or in a mixture. Scale is an
// exponential's mean or a lognormal's median, and Shape a lognormal's sigma.
type Term struct {
	Kind                        Kind
	Weight, Scale, Shape, Shift float64
}

func delayOf(terms []Term) Delay {
	components := make([]Component, len(terms))
	for i, t := range terms {
		var d Delay
		switch t.Kind {
		case KindExponential:
			d = Exponential(t.Scale)
		case KindLognormal:
			d = Lognormal(t.Scale, t.Shape)
		case KindWeibull:
			d = Weibull(t.Scale, t.Shape)
		case KindPareto:
			d = Pareto(t.Scale, t.Shape)
		}
		components[i] = Component{t.Weight, d.Shifted(t.Shift)}
	}
	return Mixture(components...)
}

// family is a set of distributions to fit. The optimiser has no bounds, so
// terms maps any real vector to a valid member.
type family struct {
	name   string
	terms  func(x []float64) []Term
	starts [][]float64
}

// Fitted values stay within what a spec accepts.
func scaleAt(x float64) float64  { return min(max(math.Exp(x), 1e-9), 1e9) }
func shapeAt(x float64) float64  { return min(max(math.Exp(x), MinShape), 1e4) }
func sigmaAt(x float64) float64  { return min(max(math.Exp(x), 1e-4), MaxSigma) }
func weightAt(x float64) float64 { return min(max(1/(1+math.Exp(-x)), 1e-9), 1-1e-9) }
func logit(p float64) float64    { return math.Log(p / (1 - p)) }

// families returns what to try on the data, each with a grid of starting points.
func families(data grouped) []family {
	// at(p) is the log of the data's quantile p, and width a rough sigma between two.
	at := func(p float64) float64 { return math.Log(data.quantile(p)) }
	width := func(lo, hi float64) float64 { return math.Log(max(at(lo+0.84*(hi-lo))-at(lo+0.16*(hi-lo)), 0.02) / 2) }
	// A shift at or past the first delay seen would make that delay impossible.
	shiftAt := func(x float64) float64 { return data.firstEdge() * weightAt(x) }

	shifted := func(kind Kind, shape func(float64) float64, first float64) family {
		f := family{name: "shifted " + string(kind), terms: func(x []float64) []Term {
			return []Term{{kind, 1, scaleAt(x[1]), shape(x[2]), shiftAt(x[0])}}
		}}
		for _, share := range []float64{0.1, 0.5, 0.95} {
			past := math.Log(data.quantile(0.5) - share*data.firstEdge())
			f.starts = append(f.starts, []float64{logit(share), past, first}, []float64{logit(share), past, 0})
		}
		return f
	}
	paretoMix := family{name: "pareto + exponential", terms: func(x []float64) []Term {
		w := weightAt(x[0])
		return []Term{{KindPareto, w, scaleAt(x[1]), shapeAt(x[2]), 0}, {KindExponential, 1 - w, scaleAt(x[3]), 0, 0}}
	}}
	for _, start := range []float64{0.002, 0.03, 0.08, 0.15, 0.3, 0.5, 0.7} {
		paretoMix.starts = append(paretoMix.starts,
			[]float64{logit(0.9 * (1 - start)), at(start), math.Log(4), at(0.97)},
			[]float64{logit(0.45 * (1 - start)), at(start), math.Log(2), at(0.65)})
	}
	lognormalMix := family{name: "two lognormals", terms: func(x []float64) []Term {
		w := weightAt(x[0])
		return []Term{{KindLognormal, w, scaleAt(x[1]), sigmaAt(x[2]), 0}, {KindLognormal, 1 - w, scaleAt(x[3]), sigmaAt(x[4]), 0}}
	}}
	for _, cut := range []float64{0.05, 0.2, 0.4, 0.6, 0.8, 0.95} {
		lognormalMix.starts = append(lognormalMix.starts,
			[]float64{logit(cut), at(cut / 2), width(0, cut), at((1 + cut) / 2), width(cut, 1)})
	}
	lognormalMix.starts = append(lognormalMix.starts, []float64{0, at(0.5), width(0, 1) - 1, at(0.5), width(0, 1) + 0.5})

	return []family{
		{"exponential", func(x []float64) []Term { return []Term{{KindExponential, 1, scaleAt(x[0]), 0, 0}} },
			[][]float64{{at(0.63)}, {at(0.99)}}},
		{"shifted exponential", func(x []float64) []Term { return []Term{{KindExponential, 1, scaleAt(x[1]), 0, shiftAt(x[0])}} },
			[][]float64{{0, at(0.63)}, {3, at(0.5) + width(0, 1)}}},
		{"lognormal", func(x []float64) []Term { return []Term{{KindLognormal, 1, scaleAt(x[0]), sigmaAt(x[1]), 0}} },
			[][]float64{{at(0.5), width(0, 1)}, {at(0.5), 0}}},
		{"weibull", func(x []float64) []Term { return []Term{{KindWeibull, 1, scaleAt(x[0]), shapeAt(x[1]), 0}} },
			[][]float64{{at(0.63), -width(0, 1)}, {at(0.63), -1}}},
		{"pareto", func(x []float64) []Term {
			return []Term{{KindPareto, 1, max(1e-9, shiftAt(x[0])), shapeAt(x[1]), 0}}
		}, [][]float64{{0, 0}, {3, -width(0, 1)}}},
		shifted(KindLognormal, sigmaAt, width(0, 1)),
		shifted(KindWeibull, shapeAt, -width(0, 1)),
		paretoMix,
		lognormalMix,
	}
}
