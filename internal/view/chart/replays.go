package chart

import (
	"math"
	"slices"

	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/internal/parse/text"
)

// elapsedAxis returns an axis for so many seconds, and the seconds in one of its units.
func elapsedAxis(seconds float64) (Axis, float64) {
	label, unit := "Minutes", 60.0
	if seconds > 3*86400 {
		label, unit = "Days", 86400
	} else if seconds > 3*3600 {
		label, unit = "Hours", 3600
	}
	return Axis{Label: label, Max: seconds / unit}, unit
}

// addStep extends a curve by a level stretch.
func addStep(points []Point, from, to, level float64) []Point {
	if n := len(points); n > 0 && points[n-1] == (Point{from, level}) {
		points[n-1].X = to
		return points
	}
	return append(points, Point{from, level}, Point{to, level})
}

// SizingReplay draws the demand with its forecast, and the sizes of freshd and its rivals.
func SizingReplay(r *replay.SizingReport) []Chart {
	x, unit := elapsedAxis(r.Moments[len(r.Moments)-1].To.Seconds())
	curve := func(of func(replay.Moment) float64) (points []Point) {
		// More steps than this would not be seen, and would take much memory. Each shows its highest.
		const mostSteps = 20_000
		for moments := range slices.Chunk(r.Moments, (len(r.Moments)+mostSteps-1)/mostSteps) {
			level := math.NaN()
			for _, m := range moments {
				if v := of(m); v > level || math.IsNaN(level) {
					level = v
				}
			}
			points = addStep(points, moments[0].From.Seconds()/unit, moments[len(moments)-1].To.Seconds()/unit, level)
		}
		return points
	}
	load := Chart{Title: "Sizing through the trace", X: x, Y: Axis{Label: "Reads a second"}}
	load.add("demand", Line, curve(func(m replay.Moment) float64 { return m.Demand })...)
	load.add("forecast", Line, curve(func(m replay.Moment) float64 { return float64(m.Forecast) })...)
	size := Chart{X: x, Y: Axis{Label: "Replicas", Whole: true}}
	size.add("HPA at 80%", Line, curve(func(m replay.Moment) float64 { return float64(m.HPA) })...)
	size.add("freshd", Line, curve(func(m replay.Moment) float64 { return float64(m.Ordered) })...)
	size.add("fixed for the peak", Target, Point{0, float64(r.Fixed.Replicas)}, Point{x.Max, float64(r.Fixed.Replicas)})
	return []Chart{load, size}
}

// LagReplay draws the mean lag that each way of spreading reads would have delivered.
func LagReplay(r replay.LagReport) Chart {
	x, _ := elapsedAxis(r.Duration)
	c := Chart{Title: "Mean lag of reads through the recording", X: x, Y: Axis{Log: true, Seconds: true}}
	for _, way := range []replay.Balanced{r.Freshd, r.RoundRobin, r.Threshold} {
		var points []Point
		width := x.Max / float64(len(way.Curve))
		for i, lag := range way.Curve {
			points = addStep(points, float64(i)*width, float64(i+1)*width, max(lag, 1e-4))
		}
		c.add(way.Name, Line, points...)
	}
	if limit := r.Limits.Mean - r.Limits.MeanOffset; limit > 0 {
		c.add("target "+text.Seconds(limit), Target, Point{0, limit}, Point{x.Max, limit})
	}
	return c
}
