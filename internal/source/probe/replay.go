package probe

import (
	"context"
	"math/rand/v2"
	"reflect"
	"slices"
	"sort"
	"strconv"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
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
}

type appointed struct {
	at clock.Instant
	command
}

// callTime is what every call to the recording takes.
const callTime = 100 * time.Microsecond

// Replay runs the probe's machine, at its defaults, and the policy against a recording, in no real time.
// It calls advised with each new advice, and the time at which a daemon would have published it.
func Replay(ctx context.Context, r Recording, spec policy.Spec, stability policy.Stability, demand *float64, advised func(at time.Duration, rec policy.Recommendation)) error {
	c := Config{Shard: "replay", interval: DefaultInterval, writeInterval: defaultWriteInterval, resolution: defaultResolution, window: defaultWindow, withoutRounds: true}
	p := &player{Recording: r, m: newMachine(c, legacy{}, time.Unix(0, 0), rand.New(rand.NewPCG(1, 1))), lead: 2 * c.warmUp(), in: policy.Inputs{Spec: spec, Demand: demand}}
	p.appoint(p.m.start(), 0)
	for now := clock.Instant(0); now.Sub(0) < p.lead+r.Length(); {
		next := p.agenda[0]
		p.agenda, now = p.agenda[1:], next.at
		p.appoint(p.m.step(p.answer(next.command, now), now), now)
		if !p.m.news {
			continue
		}
		changed, err := p.decide(ctx, stability, now)
		if err != nil {
			return err
		}
		if changed {
			advised(now.Sub(0)-p.lead+publishing, p.state.Recommendation)
			p.appoint(p.m.step(c.newAdvice(p.state.Recommendation, policy.Pair{}), now), now)
		}
	}
	return ctx.Err()
}

func (p *player) appoint(commands []command, now clock.Instant) {
	for _, cmd := range commands {
		due := now
		switch cmd := cmd.(type) {
		case listSeeds:
			due = cmd.due
		case write:
			due = cmd.due
		case poll:
			due = cmd.due
		case inspect:
		default: // reads of several servers are no part of the weights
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
		return written{write: cmd, Mark: store.Mark{Position: store.Position(now), Commit: callTime}, woke: cmd.due, received: now}
	case poll:
		reached := now
		if i := slices.Index(p.Names(), cmd.address); i >= 0 {
			reached = now.Add(-p.Lag(i, now.Sub(0)-p.lead))
		}
		return polled{poll: cmd, Reading: store.Reading{Position: store.Position(max(1, reached))}, sent: sent, received: now}
	case inspect:
		survey := store.Survey{Identity: cmd.address, Primary: cmd.address == ReplayedPrimary, Uncounted: "is a recording"}
		if i := slices.Index(p.Names(), cmd.address); i >= 0 {
			survey.Stale = new(p.Lag(i, now.Sub(0)-p.lead))
		}
		return inspected{address: cmd.address, Survey: survey, sent: sent, received: now}
	}
	return seedsListed{Seeds: store.Seeds{Addresses: append([]string{ReplayedPrimary}, p.Names()...)}}
}

// decide reports whether the advice has changed.
func (p *player) decide(ctx context.Context, stability policy.Stability, now clock.Instant) (bool, error) {
	report, _ := p.m.report(p.m.Shard, storage{believed: p.measured != "", maxInputAge: stability.MaxInputAge}, now)
	document, at := report.Values[watch.Measured], p.m.wall(now)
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
	p.in.Replicas, _ = strconv.Atoi(report.Values[watch.Replicas]) // none is not known
	before := p.state.Recommendation.Routing
	next, err := policy.Decide(ctx, p.state, p.in, stability, at)
	p.state = next
	return next.Recommendation.Routing != before, err
}
