package chart

import (
	"fmt"
	"math"
	"strings"
)

// The frame of an inline chart, in its SVG's own units.
const (
	frameLeft, frameRight = 58, 404
	frameTop, frameBottom = 10, 206
)

// Drawing is a chart laid out for a page, whose style sheet gives the colours.
type Drawing struct {
	Title, XLabel, YLabel string
	XTicks, YTicks        []Tick
	Shapes                []Shape
}

// Tick is a labelled position along an axis.
type Tick struct {
	At    int
	Label string
}

// Shape is one series as an SVG path.
type Shape struct{ Name, Class, Path string }

// IsPoints reports whether the shape is dots, not a line.
func (s Shape) IsPoints() bool {
	return s.Class == "mark" || s.Class == "ring" || strings.HasPrefix(s.Class, "dots")
}

func (a Axis) place(v, from, to float64) float64 {
	share := (v - a.Min) / (a.Max - a.Min)
	if a.Log {
		share = math.Log(v/a.Min) / math.Log(a.Max/a.Min)
	}
	return from + share*(to-from)
}

func (a Axis) ticks(from, to float64) (ticks []Tick) {
	for _, t := range a.Ticks(a.Min, a.Max) {
		ticks = append(ticks, Tick{int(math.Round(a.place(t.Value, from, to))), t.Label})
	}
	return ticks
}

// Draw lays the chart out.
func (c Chart) Draw() Drawing {
	c = c.fitted()
	d := Drawing{c.Title, c.X.Label, c.Y.Label, c.X.ticks(frameLeft, frameRight), c.Y.ticks(frameBottom, frameTop), nil}
	colours := 0
	for _, s := range c.Series {
		class := [...]string{Line: "line", Strong: "line strong", Dots: "dots", Target: "target", Mark: "mark", Gap: "gap", Ring: "ring"}[s.Style]
		if s.Style <= Dots {
			class += fmt.Sprint(" c", colours%len(palette))
			colours++
		}
		var path strings.Builder
		for _, run := range c.runs(s) {
			for i, p := range run {
				x, y := c.X.place(p.X, frameLeft, frameRight), c.Y.place(p.Y, frameBottom, frameTop)
				if i == 0 || s.Style == Dots {
					fmt.Fprintf(&path, "M%.1f %.1fh0", x, y) // with round caps, this alone is a dot
				} else {
					fmt.Fprintf(&path, "L%.1f %.1f", x, y)
				}
			}
		}
		if path.Len() > 0 {
			d.Shapes = append(d.Shapes, Shape{s.Name, class, path.String()})
		}
	}
	return d
}
