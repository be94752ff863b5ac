package chart

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/policy"
)

// Shares draws each server's share of reads as a stem at its mean lag.
func Shares(r policy.Routing, target policy.Targets) Chart {
	c := Chart{Title: "Share of reads against lag", X: Axis{Label: "Mean lag", Seconds: true}, Y: Axis{Label: "Share of reads (%)"}}
	servers := slices.DeleteFunc(slices.Clone(r.Servers), func(s policy.Server) bool { return !s.MeanLag.Known || math.IsInf(float64(s.MeanLag.Seconds), 1) })
	var tops []Point
	for _, s := range servers {
		top := Point{float64(s.MeanLag.Seconds), 100 * s.Share}
		tops = append(tops, top)
		if len(servers) <= len(palette) {
			c.add(fmt.Sprintf("%s: %s", text.ClipTo(s.Name, 18), text.Percent(s.Share)), Strong, Point{top.X, 0}, top)
		}
		c.X.Max, c.Y.Max = max(c.X.Max, 1.05*top.X), max(c.Y.Max, 1.1*top.Y)
	}
	c.add("a server", Mark, tops...)
	if limit := float64(target.MeanLag); limit > 0 {
		c.X.Max = max(c.X.Max, 1.05*limit)
		c.add("target "+text.Seconds(limit), Target, Point{limit, 0}, Point{limit, c.Y.Max})
	}
	c.X.Min = -c.X.Max / 50 // or the primary's stem would hide in the axis
	return c
}

// LagHistory draws the lags of the slowest servers, as far as they are known. Stalls dwarf usual lags, so the scale is logarithmic.
func LagHistory(all history.Lags, known, now time.Time) Chart {
	first, worst := now.Add(-time.Minute), map[string]float64{}
	for name, lags := range all {
		for _, l := range lags {
			if l.Seconds < text.MaxDuration.Seconds() { // and so neither NaN nor of no known age
				worst[name] = max(worst[name], l.Seconds)
			}
			if l.At.Before(first) {
				first = l.At
			}
		}
	}
	names := slices.SortedFunc(maps.Keys(worst), func(a, b string) int { return cmp.Or(cmp.Compare(worst[b], worst[a]), cmp.Compare(a, b)) })
	names = names[:min(len(names), len(palette))]
	slices.Sort(names) // so that a server keeps its colour

	c := Chart{Title: "Lag of each replica", X: Axis{Label: "Minutes from now", Min: -now.Sub(first).Minutes(), Max: 1e-9}, Y: Axis{Log: true, Seconds: true}}
	least, most := math.Inf(1), 0.0
	for _, name := range names {
		var points []Point
		for i, l := range all[name] {
			until, lag := known, max(l.Seconds, 1e-4)
			if i+1 < len(all[name]) {
				until = all[name][i+1].At
			} else if until.Before(l.At) {
				until = l.At
			}
			points = append(points, Point{l.At.Sub(now).Minutes(), lag}, Point{until.Sub(now).Minutes(), lag})
			if c.Y.shows(lag) {
				least, most = min(least, lag), max(most, lag)
			}
		}
		c.add(name, Line, points...)
	}
	if most > 0 {
		c.Y.Min, c.Y.Max = least/3, most*3
	}
	return c
}
