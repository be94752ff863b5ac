package replay

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/policy"
)

// Outcome is what one way of sizing a shard came to.
type Outcome struct {
	// ReplicaHours are paid from when a replica is ordered.
	ReplicaHours float64 `json:"replica_hours"`
	// Short is the time for which the demand was more than the serving replicas could take within the targets.
	Short      float64 `json:"seconds_short"`
	ShortRatio float64 `json:"short_ratio"`
	Resizes    int     `json:"resizes"`
}

// SizingReport compares following sizing.replicas with a fixed size, and with the rule of Kubernetes' HPA.
type SizingReport struct {
	LeadTime float64 `json:"lead_time_seconds"`
	// Scored is the time that the outcomes cover.
	Scored float64 `json:"scored_seconds"`
	Outcome
	Fixed FixedSize `json:"fixed"`
	HPA   HPA       `json:"hpa"`
	// TunedHPA has the cheapest settings that are no more often short than freshd. It is nil if there are none.
	TunedHPA *HPA `json:"tuned_hpa,omitempty"`
	// Moments is the whole history from Start on, for plots.
	Moments []Moment  `json:"-"`
	Start   time.Time `json:"-"`
}

// FixedSize is the least size that serves the trace's peak.
type FixedSize struct {
	Replicas int `json:"replicas"`
	Outcome
}

// Moment is one stretch of a trace: a row, or the part of one that lies in one step of the history.
type Moment struct {
	From, To time.Duration
	// Demand and Forecast are NaN where there is none. The narrow types keep millions of these small.
	Demand   float64
	Forecast float32
	// Row is the index of its row.
	Row          int32
	Ordered, HPA int32
}

// sizer scores orders against a trace.
type sizer struct {
	ctx     context.Context
	spec    policy.Spec
	options policy.SizingOptions
	warmUp  time.Duration
	// start is the time of the first row, and replicas its count of them, or 0.
	start    time.Time
	replicas int
	moments  []Moment
	served   map[int]float64
}

// maxMoments bounds the time that a trace with rows years apart would take.
const maxMoments = 3_000_000

// RunSizing plays a trace against the sizing rules, with their lead time. The first warmUp of it is not scored.
// progress, if not nil, is told now and then what part is done.
func RunSizing(ctx context.Context, trace Trace, spec policy.Spec, stability policy.Stability, warmUp time.Duration, progress func(done float64)) (Report, error) {
	rows, columns, warnings := len(trace.Readings), trace.Columns, trace.Warnings
	r, err := runSizing(ctx, trace.Readings, spec, stability, warmUp, progress)
	if err != nil {
		return Report{}, err
	}
	return Report{
		Rows: rows, Duration: r.Scored + warmUp.Seconds(), Settle: stability.Settle.Seconds(), Resizes: r.Resizes,
		Cost:    Cost{OutOfTarget: r.Short, ReplicaHours: r.ReplicaHours},
		Fixed:   Fixed{Replicas: r.Fixed.Replicas, Cost: Cost{OutOfTarget: r.Fixed.Short, ReplicaHours: r.Fixed.ReplicaHours}, ServesPeak: r.Fixed.Short == 0},
		Columns: columns, Warnings: append([]string{}, warnings...), Sizing: r,
	}, nil
}

// runSizing lets go of the readings early, so that their memory can be used again.
func runSizing(ctx context.Context, readings []Reading, spec policy.Spec, stability policy.Stability, warmUp time.Duration, progress func(float64)) (*SizingReport, error) {
	if !slices.ContainsFunc(readings, func(r Reading) bool { return r.Demand != nil }) {
		return nil, errors.New("the trace has no demand")
	}
	s := &sizer{ctx: ctx, spec: spec, warmUp: warmUp, served: map[int]float64{}}
	s.options, _ = spec.Sizing()
	if _, err := policy.Serves(ctx, spec, 1); err != nil {
		return nil, err
	}
	if err := s.split(readings); err != nil {
		return nil, err
	}
	length := s.moments[len(s.moments)-1].To
	if warmUp >= length {
		return nil, errors.New("--warm-up is as long as the trace, which leaves nothing to score")
	}
	report := &SizingReport{LeadTime: s.options.LeadTime.Seconds(), Scored: (length - warmUp).Seconds(), Moments: s.moments, Start: s.start}
	report.Outcome = s.score(s.follow(s.forecasts(progress), stability.Settle))

	peak := 0.0
	for _, m := range s.moments {
		if m.Demand > peak {
			peak = m.Demand
		}
	}
	size := policy.Size(ctx, policy.SizeQuestion{Spec: spec, Demand: &peak, Forecast: &policy.Forecast{}}).Replicas
	report.Fixed = FixedSize{size, s.score(slices.Repeat([]int{size}, len(s.moments)))}
	s.compareWithHPA(report)
	return report, ctx.Err()
}

// split cuts the rows at the steps of the history, at which the daemon too would look again.
func (s *sizer) split(readings []Reading) error {
	start, end := readings[0].At, End(readings)
	if end.Sub(start)/demand.Step > maxMoments {
		return errors.New("the trace covers too many years to size through")
	}
	s.start, s.replicas = start, int(readings[0].Replicas)
	s.moments = make([]Moment, 0, len(readings)+int(end.Sub(start)/demand.Step)+1)
	for i, reading := range readings {
		until := end
		if i+1 < len(readings) {
			until = readings[i+1].At
		}
		for now := reading.At; now.Before(until); {
			m := Moment{From: now.Sub(start), Row: int32(i), Demand: math.NaN(), Forecast: float32(math.NaN())}
			if reading.Demand != nil {
				m.Demand = *reading.Demand
			}
			now = now.Truncate(demand.Step).Add(demand.Step)
			if now.After(until) {
				now = until
			}
			m.To = now.Sub(start)
			s.moments = append(s.moments, m)
		}
	}
	return nil
}

func (s *sizer) serves(size int) float64 {
	if _, known := s.served[size]; !known {
		s.served[size], _ = policy.Serves(s.ctx, s.spec, size) // it has succeeded for this spec
	}
	return s.served[size]
}

func (s *sizer) isShort(demand float64, size int) bool { return demand > s.serves(size)*(1+1e-9) }

// follow returns what the daemon would have ordered at each moment.
func (s *sizer) follow(forecasts []forecastAt, settle time.Duration) []int {
	var forecast policy.Forecast
	orders, shard, peaks := make([]int, len(s.moments)), pipeline{lead: s.options.LeadTime}, window{width: settle}
	q := policy.SizeQuestion{Spec: s.spec, Replicas: s.replicas}
	for i := 0; i < len(s.moments) && s.ctx.Err() == nil; i++ {
		m := &s.moments[i]
		if len(forecasts) > 0 && forecasts[0].moment == i {
			forecast, forecasts = forecasts[0].Forecast, forecasts[1:]
		}
		if i > 0 {
			q.Replicas = shard.serving(m.From)
		}
		q.Demand = nil
		if !math.IsNaN(m.Demand) {
			q.Demand, q.Forecast = &m.Demand, new(forecast)
			q.Forecast.Demand = max(forecast.Demand, peaks.highest(m.Demand, m.From, m.To))
			q.Missed = i > 0 && s.isShort(m.Demand, q.Replicas)
		}
		sizing := policy.Size(s.ctx, q)
		if sizing.ForecastDemand != nil {
			m.Forecast = float32(*sizing.ForecastDemand)
		}
		q.Ordered, m.Ordered, orders[i] = sizing.Replicas, int32(sizing.Replicas), sizing.Replicas
		shard.order(sizing.Replicas, m.To)
	}
	return orders
}

// score plays the lead time over some orders.
func (s *sizer) score(orders []int) (o Outcome) {
	shard, known := pipeline{lead: s.options.LeadTime}, 0.0
	for i, m := range s.moments {
		shard.order(orders[i], m.To)
		if i > 0 && orders[i] != orders[i-1] && m.From >= s.warmUp {
			o.Resizes++
		}
		for now := max(m.From, s.warmUp); now < m.To; {
			serving := shard.serving(now)
			until := min(m.To, shard.nextArrival())
			seconds := (until - now).Seconds()
			o.ReplicaHours += float64(orders[i]) * seconds / 3600
			if !math.IsNaN(m.Demand) {
				known += seconds
			}
			if s.isShort(m.Demand, serving) {
				o.Short += seconds
			}
			now = until
		}
	}
	o.ShortRatio = o.Short / max(known, 1e-9)
	return o
}

// window gives the highest of the values of the last while.
type window struct {
	width time.Duration
	// held has those that could yet be the highest, each lower than the one before.
	held []heldValue
}

type heldValue struct {
	value float64
	until time.Duration
}

// highest adds a value that lasts from one time to another, and returns the highest at the first.
func (w *window) highest(value float64, from, to time.Duration) float64 {
	w.add(value, to)
	return w.at(from)
}

func (w *window) add(value float64, to time.Duration) {
	for len(w.held) > 0 && w.held[len(w.held)-1].value <= value {
		w.held = w.held[:len(w.held)-1]
	}
	w.held = append(w.held, heldValue{value, to + w.width})
}

func (w *window) at(now time.Duration) float64 {
	for len(w.held) > 1 && w.held[0].until <= now {
		w.held = w.held[1:]
	}
	return w.held[0].value
}

// pipeline is a shard whose new replicas take the lead time to serve. So it has the least size ordered in that time.
type pipeline struct {
	lead   time.Duration
	orders window
}

func (p *pipeline) order(size int, until time.Duration) {
	p.orders.width = p.lead
	p.orders.add(-float64(size), until)
}

func (p *pipeline) serving(now time.Duration) int { return int(-p.orders.at(now)) }

func (p *pipeline) nextArrival() time.Duration { return p.orders.held[0].until }

// History returns a trace's demand as the daemon would have recorded it.
func History(trace Trace) (*demand.History, error) {
	var s sizer
	if err := s.split(trace.Readings); err != nil {
		return nil, err
	}
	history := &demand.History{}
	for _, m := range s.moments {
		if !math.IsNaN(m.Demand) {
			history.Observe(m.Demand, trace.Readings[0].At.Add(m.From))
		}
	}
	if history.Known() == 0 {
		return nil, errors.New("the trace has no demand")
	}
	return history, nil
}
