// Package chart builds freshd's pictures and draws them, to a file with
// gonum/plot or as SVG for the dashboard.
package chart

import (
	"math"

	"gonum.org/v1/plot"

	"github.com/freshd/freshd/internal/parse/text"
)

// Style is how a series is drawn.
type Style int

// Strong is a heavier Line. A Target is a dashed rule, a Mark one heavy point, a Ring one that a Mark fits in, and a Gap a grey band.
const (
	Line Style = iota
	Strong
	Dots
	Target
	Mark
	Gap
	Ring
)

// Point is a place in the data's own units. One that is not finite leaves a gap.
type Point struct{ X, Y float64 }

// Series is one named thing on a chart.
type Series struct {
	Name   string
	Style  Style
	Points []Point
}

// Axis describes one direction. Min and Max are set by fit where they are 0.
type Axis struct {
	Label    string
	Min, Max float64
	Log      bool
	// Seconds labels ticks as times, and Whole keeps them on whole numbers.
	Seconds, Whole bool
	// Clock says that the values are Unix times.
	Clock bool
}

// Chart is a picture, before it is drawn.
type Chart struct {
	Title  string
	X, Y   Axis
	Series []Series
}

func (c *Chart) add(name string, style Style, points ...Point) {
	c.Series = append(c.Series, Series{name, style, points})
}

func (a Axis) shows(v float64) bool { return !math.IsInf(v, 0) && !math.IsNaN(v) && (!a.Log || v > 0) }

// runs splits a series at its gaps.
func (c Chart) runs(s Series) (runs [][]Point) {
	open := false
	for _, p := range s.Points {
		shown := c.X.shows(p.X) && c.Y.shows(p.Y)
		if shown && !open {
			runs = append(runs, nil)
		}
		open = shown
		if shown {
			// Far enough out to leave the frame, near enough to draw.
			runs[len(runs)-1] = append(runs[len(runs)-1], Point{p.X, min(p.Y, 100*c.Y.Max)})
		}
	}
	return runs
}

// fitted returns the chart with its axes covering its data.
func (c Chart) fitted() Chart {
	c.X = c.fit(c.X, 1, func(p Point) float64 { return p.X })
	c.Y = c.fit(c.Y, 1.08, func(p Point) float64 { return p.Y })
	return c
}

func (c Chart) fit(a Axis, headroom float64, of func(Point) float64) Axis {
	least, most := math.Inf(1), 0.0
	for _, s := range c.Series {
		for _, p := range s.Points {
			if v := of(p); a.shows(v) {
				least, most = min(least, v), max(most, v)
			}
		}
	}
	if a.Min == 0 && a.Log {
		a.Min = least
		if most == 0 {
			a.Min = 1
		}
	}
	if a.Max == 0 {
		a.Max = most * headroom
	}
	if a.Max <= a.Min {
		a.Max = max(2*a.Min, a.Min+1)
	}
	return a
}

// Ticks implements plot.Ticker.
func (a Axis) Ticks(least, most float64) (ticks []plot.Tick) {
	if a.Clock {
		return clockTicks(least, most)
	}
	add := func(v float64) {
		label := text.Decimal(v, 6)
		switch {
		case v < least-1e-9*math.Abs(least) || v > most+1e-9*math.Abs(most):
			return
		case v == 0:
		case a.Seconds:
			label = text.Seconds(v)
		case v >= 1000 && v < 1e15:
			label = text.Grouped(int(math.Round(v)))
		}
		ticks = append(ticks, plot.Tick{Value: v, Label: label})
	}
	if decades := math.Log10(most) - math.Log10(least); a.Log && decades > 0.7 {
		for power := math.Floor(math.Log10(least)); power <= math.Log10(most)+1e-9; power += math.Ceil(decades / 6) {
			if add(math.Pow(10, power)); decades < 3 {
				add(3 * math.Pow(10, power))
			}
		}
		return ticks
	}
	step := math.Pow(10, math.Floor(math.Log10((most-least)/6)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (most-least)/step > 6 {
			step *= factor
		}
	}
	if a.Whole {
		step = max(1, step)
	}
	for i := range 8 {
		add((math.Floor(least/step) + float64(i)) * step)
	}
	return ticks
}
