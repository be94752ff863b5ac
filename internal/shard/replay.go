package shard

import (
	"context"
	"reflect"
	"slices"
	"sort"
	"time"

	"github.com/freshd/freshd/internal/observe"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

// Recording is each replica's lag over a time.
type Recording interface {
	Names() []string
	Length() time.Duration
	// Lag is at a time from the start, which may be negative.
	Lag(replica int, at time.Duration) time.Duration
}

// ReplayedPrimary is the name of the primary, which a recording does not have.
const ReplayedPrimary = "(primary)"

// player answers a machine's calls from a recording, and passes its reports through the policy.
type player struct {
	Recording
	m *machine
	// agenda holds the calls that are out, by when they are answered.
	agenda []appointed
	// lead is for how long the probe runs before the recording starts, so that there are weights by then.
	lead time.Duration

	in       policy.Inputs
	measured string
	state    policy.State
	// edition is that of the last table that was passed on.
	edition int
}

type appointed struct {
	at clock.Instant
	observe.Call
}

// callTime is what every call to the recording takes.
const callTime = 100 * time.Microsecond

// Replaying is what a recording is replayed under.
type Replaying struct {
	Spec      policy.Spec
	Stability policy.Stability
	Demand    *float64
	// Advised takes each change of the weights or the advice, and the time at which a daemon would have given it out.
	Advised func(at time.Duration, rec policy.Recommendation, table *steer.Table)
	// Progress, if set, is told now and then what part is done.
	Progress func(done float64)
}

// Replay runs the probe's machine, at its defaults, and the policy against a recording, in no real time.
func Replay(ctx context.Context, r Recording, under Replaying) error {
	timing := lag.Timing{Interval: DefaultInterval, Resolution: DefaultResolution, Window: DefaultWindow, Fixed: true} // a recording is of a shard that is written
	s := Settings{Timing: timing, WriteInterval: DefaultWriteInterval, Seed: new(uint64(1)), withoutRounds: true}
	p := &player{Recording: r, m: newMachine(s, Legacy{}, clock.Wall{Origin: time.Unix(0, 0)}), lead: 2 * s.WarmUp(), in: policy.Inputs{Spec: under.Spec, Demand: under.Demand}}
	p.appoint(p.m.step(observe.Started{}, 0), 0)
	p.m.follow(p.advice(), 0)
	for now := clock.Instant(0); now.Sub(0) < p.lead+r.Length(); {
		next := p.agenda[0]
		p.agenda, now = p.agenda[1:], next.at
		p.appoint(p.m.step(p.answer(next.Call, now), now), now)
		if p.m.reporting.news {
			if under.Progress != nil {
				under.Progress(float64(now.Sub(0)) / float64(p.lead+r.Length()))
			}
			changed, err := p.decide(ctx, under.Stability, now)
			if err != nil {
				return err
			}
			if changed {
				p.m.follow(p.advice(), now)
				p.appoint(p.m.step(observe.Ticked{}, now), now)
			}
		}
		if table := p.m.table; table.Edition != p.edition && p.m.watch.Vision() != observe.Looking {
			p.edition = table.Edition
			under.Advised(now.Sub(0)-p.lead+reaction, p.state.Recommendation, table)
		}
	}
	return ctx.Err()
}

func (p *player) advice() Advice {
	return Advice{Recommendation: p.state.Recommendation, Inputs: policy.Inputs{Demand: p.in.Demand}, Believed: p.measured != "", Term: 1}
}

func (p *player) appoint(calls []observe.Call, now clock.Instant) {
	for _, cmd := range calls {
		due := now
		switch cmd := cmd.(type) {
		case observe.ListSeeds:
			due = cmd.Due
		case observe.Write:
			due = cmd.Due
		case observe.Poll:
			due = cmd.Due
		case observe.Inspect:
		default: // reads of several servers are no part of the weights, and a recording has no acknowledgements or sessions
			continue
		}
		due = max(due, now).Add(callTime)
		p.agenda = slices.Insert(p.agenda, sort.Search(len(p.agenda), func(i int) bool { return p.agenda[i].at > due }), appointed{due, cmd})
	}
}

// answer takes a heartbeat's position to be the time of its commit.
func (p *player) answer(cmd observe.Call, now clock.Instant) observe.Event {
	sent := now.Add(-callTime)
	switch cmd := cmd.(type) {
	case observe.Write:
		return observe.Written{Write: lag.Write(cmd), Mark: store.Mark{Position: store.Position(now), Commit: callTime}, Woke: cmd.Due, Received: now}
	case observe.Poll:
		reached := now
		if i := slices.Index(p.Names(), cmd.Address); i >= 0 {
			reached = now.Add(-p.Lag(i, now.Sub(0)-p.lead))
		}
		return observe.Polled{Poll: lag.Poll(cmd), Reading: store.Reading{Position: store.Position(max(1, reached))}, Sent: sent, Received: now}
	case observe.Inspect:
		survey := store.Survey{Identity: cmd.Address, Primary: cmd.Address == ReplayedPrimary, Uncounted: "is a recording", Synchrony: store.Synchrony{Lever: "recorded"}}
		if i := slices.Index(p.Names(), cmd.Address); i >= 0 {
			survey.Stale = new(p.Lag(i, now.Sub(0)-p.lead))
		}
		return observe.Inspected{Address: cmd.Address, Survey: survey, Sent: sent, Received: now}
	}
	return observe.SeedsListed{Seeds: store.Seeds{Addresses: append([]string{ReplayedPrimary}, p.Names()...)}}
}

// decide reports whether the advice has changed.
func (p *player) decide(ctx context.Context, stability policy.Stability, now clock.Instant) (bool, error) {
	report := p.m.report(Storage{MaxInputAge: stability.MaxInputAge}, now)
	document, at := report.Measured, p.m.watch.Wall.Time(now)
	isDue := !p.state.WakeAt.IsZero() && !at.Before(p.state.WakeAt)
	if document != "" && document != p.measured {
		measured, err := policy.ParseMeasured(document)
		if err != nil {
			return false, err
		}
		p.in.Measured, p.measured = &measured, document
	} else if !isDue && reflect.DeepEqual(report.Live, p.in.Live) && report.Unmeasured == p.in.MeasuredGap {
		return false, nil
	}
	p.in.Live, p.in.MeasuredGap = report.Live, report.Unmeasured
	p.in.Replicas = report.Replicas
	before := p.state.Recommendation.Routing
	next, err := policy.Decide(ctx, p.state, p.in, stability, at)
	p.state = next
	return next.Recommendation.Routing != before, err
}
