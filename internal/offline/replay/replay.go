// Package replay runs a recorded trace through the daemon's own state machine.
package replay

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

// Cost is what one way of running the shard came to.
type Cost struct {
	// OutOfTarget is the time for which the pair missed a target or could not serve the demand.
	OutOfTarget  float64 `json:"seconds_out_of_target"`
	ReplicaHours float64 `json:"replica_hours"`
	// ReadLoad counts the reads that replicas served: demand times read size, over time.
	ReadLoad float64 `json:"read_load"`
}

// Fixed is one setting, sized for the trace's peak and kept throughout.
type Fixed struct {
	Replicas int `json:"replicas"`
	policy.Pair
	Cost
	// ServesPeak is false when no setting both serves the peak and meets the targets, so that this one is no fair rival.
	ServesPeak bool `json:"serves_peak"`
}

// Report compares following the advice with a fixed setting.
type Report struct {
	Rows     int     `json:"rows"`
	Duration float64 `json:"duration_seconds"`
	Settle   float64 `json:"settle_seconds"`
	// Changes counts the moments at which the pair changed, and Resizes those at which the replicas did.
	Changes int `json:"changes"`
	Resizes int `json:"resizes"`
	Cost
	Fixed    Fixed    `json:"fixed"`
	Columns  Columns  `json:"columns"`
	Warnings []string `json:"warnings"`
	// Sizing is nil unless the spec has sizing.
	Sizing *SizingReport `json:"sizing,omitempty"`
	// Spans is the whole history, for plots.
	Spans []Span `json:"-"`
}

// Span is a stretch of time in which nothing changes.
type Span struct {
	From, To time.Duration
	Demand   *float64
	Replicas int
	policy.Pair
}

// Run replays a trace. If it has no replica counts, the shard takes the size
// advised at once. progress, if not nil, is told now and then what part is done.
func Run(ctx context.Context, read Trace, spec policy.Spec, stability policy.Stability, progress func(done float64)) (Report, error) {
	trace := read.Readings
	follow := !slices.ContainsFunc(trace, func(r Reading) bool { return r.Replicas > 0 })
	fixed, warnings, err := sizeForPeak(ctx, trace, spec, follow)
	if err != nil {
		return Report{}, err
	}
	last := len(trace) - 1
	start, end := trace[0].At, End(trace)
	report := Report{Rows: len(trace), Duration: end.Sub(start).Seconds(), Settle: stability.Settle.Seconds(), Fixed: fixed}
	report.Columns, report.Warnings = read.Columns, append(append([]string{}, read.Warnings...), warnings...)
	system, _ := spec.System() // sizeForPeak has solved with it
	judge := judge{model.New(ctx, system), spec}

	var state policy.State
	in := policy.Inputs{Spec: spec, Replicas: fixed.Replicas}
	for i, reading := range trace {
		if progress != nil && i%100 == 0 {
			progress(float64(i) / float64(len(trace)))
		}
		until := end
		if i < last {
			until = trace[i+1].At
		}
		in.Demand = reading.Demand
		if !follow {
			in.Replicas = int(reading.Replicas)
		}
		for now := reading.At; now.Before(until); {
			next, err := policy.Decide(ctx, state, in, stability, now)
			if size := advisedSize(next.Recommendation, fixed.Replicas); err == nil && follow && size != in.Replicas {
				// The resize takes no time, so no advice for the old size is ever in force.
				in.Replicas = size
				next, err = policy.Decide(ctx, state, in, stability, now)
			}
			if err != nil {
				return Report{}, err
			}
			state = next
			span := Span{now.Sub(start), until.Sub(start), in.Demand, state.Recommendation.Replicas, state.Recommendation.Pair}
			now = until
			if !state.WakeAt.IsZero() && state.WakeAt.Before(until) {
				now, span.To = state.WakeAt, state.WakeAt.Sub(start)
			}
			report.add(span, judge)
		}
	}
	return report, ctx.Err()
}

// End returns when a trace ends: its last row lasts as long as the one before.
func End(trace []Reading) time.Time {
	last := len(trace) - 1
	return trace[last].At.Add(trace[last].At.Sub(trace[last-1].At))
}

func advisedSize(rec policy.Recommendation, largest int) int {
	if rec.ReplicasNeeded == policy.OutOfRange {
		return largest
	}
	return cmp.Or(int(rec.ReplicasNeeded), rec.Replicas)
}

func sizeForPeak(ctx context.Context, trace []Reading, spec policy.Spec, follow bool) (Fixed, []string, error) {
	peak := policy.Question{Spec: spec, Replicas: 1}
	for _, r := range trace {
		peak.Replicas = max(peak.Replicas, int(r.Replicas))
		if r.Demand != nil && (peak.Demand == nil || *r.Demand > *peak.Demand) {
			peak.Demand = r.Demand
		}
	}
	if peak.Demand == nil {
		return Fixed{}, nil, errors.New("the trace has no demand")
	}
	rec, err := policy.Solve(ctx, peak)
	if err == nil && follow {
		if rec.ReplicasNeeded == 0 {
			return Fixed{}, nil, errors.New("the trace has no replicas column, so the spec needs a capacity from which to size the shard")
		}
		_, most := spec.ReplicaRange()
		peak.Replicas = advisedSize(rec, most)
		rec, err = policy.Solve(ctx, peak)
	}
	var warnings []string
	switch at := "the peak of " + text.Rate(*peak.Demand); {
	case rec.Status == policy.OK:
	case follow:
		warnings = []string{"No size within bounds serves " + at + " and meets the target, so there is no fixed setting to compare with. " + rec.Reason}
	default:
		warnings = []string{"The trace's largest size does not serve " + at + " and meet the target, so there is no fixed setting to compare with. " + rec.Reason}
	}
	return Fixed{Replicas: peak.Replicas, Pair: rec.PairOrClosest(), ServesPeak: rec.Status == policy.OK}, warnings, err
}

func (r *Report) add(span Span, j judge) {
	if n := len(r.Spans); n > 0 {
		before := r.Spans[n-1]
		if before.Pair != span.Pair && before.Pair != (policy.Pair{}) {
			r.Changes++
		}
		if before.Replicas != span.Replicas && before.Replicas != 0 {
			r.Resizes++
		}
	}
	r.keepForPlot(span)
	j.charge(&r.Cost, span)
	span.Replicas, span.Pair = r.Fixed.Replicas, r.Fixed.Pair
	j.charge(&r.Fixed.Cost, span)
}

// keepForPlot joins spans that are too short to see, at the higher demand, so that a long trace takes little memory.
func (r *Report) keepForPlot(span Span) {
	const visible = 20_000
	if n := len(r.Spans); n > 0 && r.Rows > visible {
		last := &r.Spans[n-1]
		alike := last.Replicas == span.Replicas && last.Pair == span.Pair && last.Demand != nil && span.Demand != nil
		if alike && (last.To-last.From).Seconds() < r.Duration/visible {
			last.To, last.Demand = span.To, new(max(*last.Demand, *span.Demand))
			return
		}
	}
	r.Spans = append(r.Spans, span)
}

// judge scores a span by the model and the real demand, whatever its status said.
type judge struct {
	model *model.Model
	spec  policy.Spec
}

func (j judge) charge(cost *Cost, s Span) {
	length := s.To - s.From
	cost.ReplicaHours += float64(s.Replicas) * length.Hours()
	good := s.Pair != policy.Pair{} && j.model.Meets(model.Layout{Replicas: s.Replicas, Leaders: s.Leaders, ReadSize: s.ReadSize}, j.spec.Target())
	if s.Demand != nil {
		cost.ReadLoad += *s.Demand * float64(max(1, s.ReadSize)) * length.Seconds()
		if good {
			most := j.spec.MaxDemand(s.Replicas, s.ReadSize)
			good = most == 0 || *s.Demand <= model.Allow(most)
		}
	}
	if !good {
		cost.OutOfTarget += length.Seconds()
	}
}
