package chart

import (
	"math"

	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/model"
)

// Fits draws the best fits over the data's cumulative curve: the body, and then the tail.
func Fits(curve []model.Bucket, fits []model.Fit) []Chart {
	total := curve[len(curve)-1].Count
	var below, above []Point
	for _, b := range curve {
		if b.UpTo > 0 && b.Count > 0 && !math.IsInf(b.UpTo, 1) && (len(above) == 0 || above[len(above)-1].Y > 0) {
			below, above = append(below, Point{b.UpTo, 100 * b.Count / total}), append(above, Point{b.UpTo, 1 - b.Count/total})
		}
	}
	x := Axis{Label: "Delay", Log: true, Seconds: true, Min: below[0].X / 1.5, Max: below[len(below)-1].X * 1.2}
	body := Chart{Title: "Fits: the body", X: x, Y: Axis{Label: "Delays within it (%)", Max: 104}}
	tail := Chart{Title: "Fits: the tail", X: x, Y: Axis{Label: "Share above it", Log: true, Max: 1.3, Min: 0.1}}
	for _, p := range above {
		if p.Y > 0 {
			tail.Y.Min = min(tail.Y.Min, p.Y/3)
		}
	}
	for i, fit := range fits[:min(3, len(fits))] {
		s := Series{Name: fit.Family}
		if i == 0 {
			s.Style = Strong
		}
		t := s
		for step := range 301 {
			u := x.Min * math.Pow(x.Max/x.Min, float64(step)/300)
			survival := fit.Delay.Survival(u)
			s.Points, t.Points = append(s.Points, Point{u, 100 * (1 - survival)}), append(t.Points, Point{u, survival})
		}
		body.Series, tail.Series = append(body.Series, s), append(tail.Series, t)
	}
	body.add("data", Dots, below...)
	tail.add("data", Dots, above...)
	return []Chart{body, tail}
}

// Replay draws a replay's demand, replicas and read size over time.
func Replay(r replay.Report) []Chart {
	x, unit := elapsedAxis(r.Duration)
	panel := func(title, name string, fixed int, of func(replay.Span) float64) Chart {
		c := Chart{X: x, Y: Axis{Label: title, Whole: fixed > 0}}
		var points []Point
		for _, s := range r.Spans {
			points = addStep(points, s.From.Seconds()/unit, s.To.Seconds()/unit, of(s))
		}
		if c.add(name, Line, points...); fixed > 0 && r.Fixed.ServesPeak {
			c.add("fixed for the peak", Target, Point{0, float64(fixed)}, Point{x.Max, float64(fixed)})
		}
		return c
	}
	demand := panel("Reads a second", "demand", 0, func(s replay.Span) float64 {
		if s.Demand == nil {
			return math.NaN()
		}
		return *s.Demand
	})
	demand.Title = "Following the advice through the trace"
	return []Chart{
		demand,
		panel("Replicas", "advised", r.Fixed.Replicas, func(s replay.Span) float64 { return float64(s.Replicas) }),
		panel("Read size", "advised", r.Fixed.ReadSize, func(s replay.Span) float64 { return float64(s.ReadSize) }),
	}
}
