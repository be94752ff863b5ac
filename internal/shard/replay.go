package shard

import (
	"context"
	"reflect"
	"slices"
	"sort"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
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

// player answers a machine's commands from a recording, and passes its reports through the policy.
type player struct {
	Recording
	m *machine
	// agenda holds the commands that are out, by when they are answered.
	agenda []appointed
	// lead is for how long the probe runs before the recording starts, so that there are weights by then.
	lead time.Duration

	in       policy.Inputs
	measured string
	state    policy.State
	inForce  *policy.Routing
}

type appointed struct {
	at clock.Instant
	command
}

// callTime is what every call to the recording takes.
const callTime = 100 * time.Microsecond

// Replaying is what a recording is replayed under.
type Replaying struct {
	Spec      policy.Spec
	Stability policy.Stability
	Demand    *float64
	// Advised takes each change of the weights or the advice, and the time at which a daemon would have given it out.
	Advised func(at time.Duration, rec policy.Recommendation)
	// Progress, if set, is told now and then what part is done.
	Progress func(done float64)
}

// Replay runs the probe's machine, at its defaults, and the policy against a recording, in no real time.
func Replay(ctx context.Context, r Recording, under Replaying) error {
	timing := lag.Timing{Interval: DefaultInterval, Resolution: DefaultResolution, Window: DefaultWindow}
	s := Settings{Timing: timing, WriteInterval: DefaultWriteInterval, Seed: new(uint64(1)), withoutRounds: true}
	p := &player{Recording: r, m: newMachine(s, Legacy{}, clock.Wall{Origin: time.Unix(0, 0)}), lead: 2 * s.WarmUp(), in: policy.Inputs{Spec: under.Spec, Demand: under.Demand}}
	p.appoint(p.m.step(started{}, 0), 0)
	p.appoint(p.m.step(p.advice(), 0), 0)
	for now := clock.Instant(0); now.Sub(0) < p.lead+r.Length(); {
		next := p.agenda[0]
		p.agenda, now = p.agenda[1:], next.at
		p.appoint(p.m.step(p.answer(next.command, now), now), now)
		if p.m.news {
			if under.Progress != nil {
				under.Progress(float64(now.Sub(0)) / float64(p.lead+r.Length()))
			}
			changed, err := p.decide(ctx, under.Stability, now)
			if err != nil {
				return err
			}
			if changed {
				p.appoint(p.m.step(p.advice(), now), now)
			}
		}
		if rec := p.state.Recommendation; p.m.steering.sight.Routing != p.inForce {
			p.inForce = p.m.steering.sight.Routing
			rec.Routing = p.inForce
			under.Advised(now.Sub(0)-p.lead+reaction, rec)
		}
	}
	return ctx.Err()
}

func (p *player) advice() Advice {
	return Advice{Recommendation: p.state.Recommendation, Inputs: policy.Inputs{Demand: p.in.Demand}, Believed: p.measured != "", Term: 1}
}

func (p *player) appoint(commands []command, now clock.Instant) {
	for _, cmd := range commands {
		due := now
		switch cmd := cmd.(type) {
		case listSeeds:
			due = cmd.due
		case write:
			due = cmd.Due
		case poll:
			due = cmd.Due
		case inspect:
		default: // reads of several servers are no part of the weights, and a recording has no acknowledgements
			continue
		}
		due = max(due, now).Add(callTime)
		p.agenda = slices.Insert(p.agenda, sort.Search(len(p.agenda), func(i int) bool { return p.agenda[i].at > due }), appointed{due, cmd})
	}
}

// answer takes a heartbeat's position to be the time of its commit.
func (p *player) answer(cmd command, now clock.Instant) event {
	sent := now.Add(-callTime)
	switch cmd := cmd.(type) {
	case write:
		return written{Write: lag.Write(cmd), Mark: store.Mark{Position: store.Position(now), Commit: callTime}, Woke: cmd.Due, Received: now}
	case poll:
		reached := now
		if i := slices.Index(p.Names(), cmd.Address); i >= 0 {
			reached = now.Add(-p.Lag(i, now.Sub(0)-p.lead))
		}
		return polled{Poll: lag.Poll(cmd), Reading: store.Reading{Position: store.Position(max(1, reached))}, Sent: sent, Received: now}
	case inspect:
		survey := store.Survey{Identity: cmd.address, Primary: cmd.address == ReplayedPrimary, Uncounted: "is a recording", Synchrony: store.Synchrony{Lever: "recorded"}}
		if i := slices.Index(p.Names(), cmd.address); i >= 0 {
			survey.Stale = new(p.Lag(i, now.Sub(0)-p.lead))
		}
		return inspected{Address: cmd.address, Survey: survey, Sent: sent, Received: now}
	}
	return seedsListed{Seeds: store.Seeds{Addresses: append([]string{ReplayedPrimary}, p.Names()...)}}
}

// decide reports whether the advice has changed.
func (p *player) decide(ctx context.Context, stability policy.Stability, now clock.Instant) (bool, error) {
	report := p.m.report(Storage{MaxInputAge: stability.MaxInputAge}, now)
	document, at := report.Measured, p.m.wall.Time(now)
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
