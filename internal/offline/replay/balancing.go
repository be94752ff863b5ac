package replay

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/policy"
)

const (
	// heartbeatEvery is how often the threshold's own heartbeats are made, which is as often as a probe's.
	heartbeatEvery = 151 * time.Millisecond
	// scoreEvery is the step in which reads are scored.
	scoreEvery = 10 * time.Millisecond
)

// Balanced is what one way of spreading reads would have delivered.
type Balanced struct {
	Name string `json:"name"`
	policy.Delivered
	// Busiest is the largest share of any server, averaged over time, and Primary the primary's.
	Busiest float64 `json:"busiest_share"`
	Primary float64 `json:"primary_share"`
	// Curve is the mean lag of each stretch of the recording, for plots.
	Curve []float64 `json:"-"`
}

// LagReport compares freshd's weights with round robin and with a threshold.
type LagReport struct {
	Rows     int      `json:"rows"`
	Duration float64  `json:"duration_seconds"`
	Replicas []string `json:"replicas"`
	// Predicted is the mean lag that freshd published, averaged over time.
	Predicted  policy.OptionalSeconds `json:"predicted_mean_lag_seconds,omitzero"`
	Pauses     int                    `json:"pauses"`
	Ejections  int                    `json:"ejections"`
	Freshd     Balanced               `json:"freshd"`
	RoundRobin Balanced               `json:"round_robin"`
	Threshold  Balanced               `json:"threshold"`
	// Synchronous is the advice at the end. The weights are for writes that wait for no replica, as the recorded ones did.
	Synchronous *policy.Synchronous `json:"synchronous,omitempty"`
	// LeaderChanges counts those of that advice.
	LeaderChanges int            `json:"leader_changes,omitempty"`
	Warnings      []string       `json:"warnings"`
	Limits        history.Limits `json:"-"`
}

// Timeline gathers the advice that a daemon would have published during a recording.
type Timeline struct {
	lags  *Lags
	steps []advised
	last  policy.Recommendation
	table *steer.Table
	// pauses and ejections count those since the recording began.
	pauses, ejections, leaderChanges int
}

type advised struct {
	at        time.Duration
	weights   []int
	predicted policy.OptionalSeconds
}

// NewTimeline returns one with no advice.
func NewTimeline(lags *Lags) *Timeline { return &Timeline{lags: lags} }

// Add takes the next advice, with the table that follows from it.
func (t *Timeline) Add(at time.Duration, rec policy.Recommendation, table *steer.Table) {
	events, pauses := history.Changes(t.table, table, time.Time{})
	if was, is := t.last.Synchronous, rec.Synchronous; was != nil && is != nil && was.Leaders > 0 && was.Leaders != is.Leaders {
		t.leaderChanges++
	}
	t.last, t.table = rec, table
	if !table.HasWeights() {
		return
	}
	t.pauses += pauses
	t.ejections += len(slices.DeleteFunc(events, func(e history.Event) bool { return e.Kind != history.Ejected }))
	step := advised{at, make([]int, len(t.lags.names)+1), rec.Routing.MeanLag}
	for _, s := range table.Servers {
		step.weights[slices.Index(t.lags.names, s.Name)+1] = s.Weight // the primary's comes first
	}
	t.steps = append(t.steps, step)
}

// Reason returns why there never were weights, or nothing if there were.
func (t *Timeline) Reason() string {
	if len(t.steps) > 0 || t.last.Routing == nil {
		return ""
	}
	return t.last.Routing.Reason
}

func (t *Timeline) at(now time.Duration) advised {
	next, _ := slices.BinarySearchFunc(t.steps, now, func(step advised, now time.Duration) int { return int(step.at - now) })
	return t.steps[max(0, next-1)]
}

// Report scores the advice, of which there must be some, beside its rivals.
func (t *Timeline) Report(threshold time.Duration) LagReport {
	lags, limits := t.lags, history.LimitsOf(t.last)
	r := LagReport{Rows: lags.Rows, Duration: lags.length.Seconds(), Replicas: lags.names, Pauses: t.pauses, Ejections: t.ejections, Warnings: lags.Warnings, Limits: limits}
	r.Synchronous, r.LeaderChanges = t.last.Synchronous, t.leaderChanges
	r.Freshd = lags.score("freshd", limits, func(server int, now time.Duration) int { return t.at(now).weights[server] })
	r.RoundRobin = lags.score("round robin", limits, func(server int, _ time.Duration) int { return min(server, 1) })
	r.Threshold = lags.score("a threshold of "+text.Seconds(threshold.Seconds()), limits, func(server int, now time.Duration) int {
		// It sees a lag as the age of the oldest heartbeat that a replica lacks.
		if server == 0 || now-(now-lags.Lag(server-1, now)).Truncate(heartbeatEvery)-heartbeatEvery > threshold {
			return 0
		}
		return 1
	})
	sum, count := 0.0, 0.0
	for now := time.Duration(0); now < lags.length; now += history.AskEvery(len(lags.names) + 1) {
		if predicted := t.at(now).predicted; predicted.Known {
			sum, count = sum+float64(predicted.Seconds), count+1
		}
	}
	r.Predicted = policy.OptionalSeconds{Seconds: policy.Seconds(text.Round(sum/max(count, 1), 4)), Known: count > 0}
	return r
}

// curvePoints is how many stretches a Balanced's Curve has.
const curvePoints = 120

// score plays a balancer that asks for each server's weight in turn, the primary being server 0. With no weight anywhere, the primary takes the reads.
func (l *Lags) score(name string, limits history.Limits, weightOf func(server int, now time.Duration) int) Balanced {
	weights, asked := make([]int, len(l.names)+1), make([]time.Duration, len(l.names)+1)
	askEvery := history.AskEvery(len(asked))
	for server := range asked {
		asked[server] = -askEvery - askEvery*time.Duration(server)/time.Duration(len(asked))
	}
	var all history.Tally
	var busiest, primary float64
	curve, inCurve := make([]float64, curvePoints), make([]float64, curvePoints)
	for now := time.Duration(0); now < l.length; now += scoreEvery {
		total := 0
		for server := range weights {
			if now-asked[server] >= askEvery {
				asked[server] += askEvery
				weights[server] = weightOf(server, asked[server])
			}
			total += weights[server]
		}
		step := history.Tally{Seconds: scoreEvery.Seconds(), Reads: 1}
		for replica, weight := range weights[1:] {
			if weight == 0 {
				continue
			}
			share, lag := float64(weight)/float64(total), l.Lag(replica, now).Seconds()
			step.Lag += share * lag
			if limits.Tail > 0 && lag > limits.Tail {
				step.Stale += share
			}
		}
		if total == 0 {
			busiest, primary = busiest+1, primary+1
		} else {
			busiest, primary = busiest+float64(slices.Max(weights))/float64(total), primary+float64(weights[0])/float64(total)
		}
		all.Add(step, 1)
		stretch := int(curvePoints * now / l.length)
		inCurve[stretch]++
		curve[stretch] += (step.Lag - curve[stretch]) / inCurve[stretch]
	}
	return Balanced{name, all.Judge(limits, l.length, 0), text.Round(busiest/all.Reads, 4), text.Round(primary/all.Reads, 4), curve}
}
