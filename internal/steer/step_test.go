package steer

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer/counting"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/steer/weights"
)

const ms = time.Millisecond

// shard is a primary p with the replicas a and b, under a mean lag of 50ms. It has no balancer and no sessions.
type shard struct {
	plan  Plan
	table *Table
	now   clock.Instant
	// lag is b's. It grows with the clock while b is stalled.
	lag     time.Duration
	stalled bool
	// alter changes what is seen of b.
	alter func(*Seen)
	// resumed and mute are as in Facts.
	resumed, mute clock.Instant
}

func newShard() *shard {
	s := &shard{now: clock.Instant(time.Minute), alter: func(*Seen) {}}
	s.plan = Plan{Current: true, Limits: standing.Limits{PauseAfter: 100 * ms, EjectAfter: time.Second, WarmUp: 5 * time.Second}, Weights: &weights.Plan{
		Rules: weights.Rules{PrimaryCap: 1, Headroom: 0.1, Target: weights.Target{MeanLag: 0.05}},
		Servers: []weights.Planned{
			{Name: "p", Primary: true, Fit: true}, {Name: "a", Fit: true, Share: 0.5, Weight: 100}, {Name: "b", Fit: true, Share: 0.5, Weight: 100},
		},
	}}
	serving := standing.Standing{State: standing.Serving}
	s.table = Inherit(&Table{Servers: []Server{{Name: "p", Primary: true, Standing: serving}, {Name: "a", Standing: serving}, {Name: "b", Standing: serving}}})
	s.run(time.Second)
	return s
}

func (s *shard) run(length time.Duration) {
	const step = 50 * ms
	plan := new(s.plan)
	for range length / step {
		s.now = s.now.Add(step)
		if s.stalled {
			s.lag += step
		}
		seen := func(name string, lag time.Duration) Seen {
			return Seen{
				Name: name, Watermark: s.now.Add(-lag), Polled: s.now, Told: counting.Told{AsOf: s.now}, Sessions: counting.Sessions{Listed: s.now},
				Facts: standing.Facts{Primary: name == "p", Progress: standing.Progress{Proven: true, Reached: s.now.Add(-lag), Lacked: lag}},
			}
		}
		facts := Facts{
			Servers: []Seen{seen("p", 0), seen("a", 0), seen("b", s.lag)}, Watermark: s.now, Spacing: 150 * ms, Resumed: s.resumed, Mute: s.mute,
			Shard: standing.Shard{PrimaryAlive: true, PrimaryStarted: clock.LongAgo, Beating: true, Surveyed: s.now},
		}
		s.alter(&facts.Servers[2])
		s.table = Step(s.table, plan, facts, s.now)
	}
}

func (s *shard) stall(length time.Duration) {
	s.stalled = true
	s.run(length)
}

// slow makes b always 300ms behind, under a plan that gives it no reads.
func (s *shard) slow() {
	s.lag, s.alter = 300*ms, func(b *Seen) { b.Progress.Usual = 300 * ms }
	s.replan(1, 0)
}

func (s *shard) replan(a, b float64) {
	plan := *s.plan.Weights
	plan.Servers = []weights.Planned{plan.Servers[0], {Name: "a", Fit: true, Share: a, Weight: 100}, {Name: "b", Fit: true, Share: b, Weight: int(100 * b / a)}}
	s.plan.Weights = &plan
}

// standBy has the active daemon's stored table say that b serves.
func (s *shard) standBy() {
	s.plan.Standby, s.plan.Stored = true, &Table{Servers: []Server{{Name: "b", Standing: standing.Standing{State: standing.Serving}, Weight: 100}}}
}

func (s *shard) loseStranger() {
	s.standBy()
	s.plan.Stored.Servers = append(s.plan.Stored.Servers, Server{Name: "c", Standing: standing.Standing{State: standing.Unavailable}})
}

func (s *shard) String() string {
	var words []string
	for _, row := range s.table.Servers {
		words = append(words, fmt.Sprint(row.Weight))
	}
	if h := s.table.Horizon; h.Unknown != "" {
		return strings.Join(words, " ") + ", " + h.Unknown
	}
	return strings.Join(words, " ") + ", " + s.now.Sub(s.table.Horizon.Until).String()
}

func TestStep(t *testing.T) {
	sees := func(alter func(*Seen)) func(*shard) {
		return func(s *shard) {
			s.alter = alter
			s.run(3 * time.Second)
		}
	}
	stallsWith := func(alter func(*Seen)) func(*shard) {
		return func(s *shard) {
			s.alter = alter
			s.stall(3 * time.Second)
		}
	}
	// Each wants the weights of p, a and b, and the horizon.
	for name, c := range map[string]struct {
		story func(*shard)
		want  string
	}{
		"calm":                           {func(*shard) {}, "0 100 100, 0s"},
		"a paused replica counts":        {func(s *shard) { s.stall(500 * ms) }, "0 100 0, 500ms"},
		"until every daemon has ejected": {func(s *shard) { s.stall(1150 * ms) }, "0 100 0, 1.15s"},
		"an ejected one does not":        {func(s *shard) { s.stall(1200 * ms) }, "0 100 0, 0s"},

		"a balancer has not been told": {stallsWith(func(b *Seen) { b.Told.Balancer, b.Told.Zero = "lb", clock.LongAgo }), "0 100 0, 3s"},
		"a session stays":              {stallsWith(func(b *Seen) { b.Sessions.Roles = "app" }), "0 100 0, 3s"},
		"its polls have stopped":       {stallsWith(func(b *Seen) { b.Polled = b.Polled.Add(-time.Second) }), "0 100 0, 850ms"},
		"reads may fall back on it": {func(s *shard) {
			s.plan.Weights.PrimaryCap = 0.5
			s.stall(3 * time.Second)
		}, "0 100 0, 3s"},
		"unless it is drained": {func(s *shard) {
			s.plan.Weights.PrimaryCap, s.plan.Withheld.Drained = 0.5, []string{"b"}
			s.stall(3 * time.Second)
		}, "0 100 0, 0s"},

		"it returns only past the promises": {func(s *shard) {
			s.plan.Limits.WarmUp = 0
			s.stall(3 * time.Second)
			s.stalled, s.lag = false, 50*ms
			s.run(200 * ms)
		}, "0 100 0, 50ms"},
		"and then does": {func(s *shard) {
			s.plan.Limits.WarmUp = 0
			s.stall(3 * time.Second)
			s.stalled, s.lag = false, 50*ms
			s.run(250 * ms)
		}, "0 100 100, 50ms"},

		"a slow one with no reads is left out": {func(s *shard) {
			s.slow()
			s.run(time.Second)
		}, "0 100 0, 0s"},
		"but not while the plan may have changed": {func(s *shard) {
			s.slow()
			s.plan.Current = false
			s.run(time.Second)
		}, "0 100 0, 300ms"},
		"a new plan waits for every daemon to have it": {func(s *shard) {
			s.slow()
			s.run(time.Second)
			s.replan(0.9, 0.1)
			s.run(counting.PlanGrace)
		}, "0 100 0, 300ms"},
		"and then holds": {func(s *shard) {
			s.slow()
			s.run(time.Second)
			s.replan(0.9, 0.1)
			s.run(counting.PlanGrace + 400*ms)
		}, "0 100 11, 300ms"},

		"it is down":       {sees(func(b *Seen) { b.Contact.Trouble, b.Watermark = standing.RefusesReads, 0 }), "0 100 0, 0s"},
		"it is hidden":     {sees(func(b *Seen) { b.Contact.Trouble = standing.LoginRefused }), "0 100 100, b is not measured"},
		"it is unordered":  {sees(func(b *Seen) { b.Unordered = true }), "0 100 100, b can show the heartbeat without an earlier write"},
		"it is several":    {stallsWith(func(b *Seen) { b.Balanced = true }), "0 100 0, b balances over several servers"},
		"it takes writes":  {sees(func(b *Seen) { b.Absent, b.SecondWriter = standing.NotAReplica, true }), "0 100 0, both p and b accept writes"},
		"it left, is read": {sees(func(b *Seen) { b.Absent, b.MayAnswer, b.Sessions.Roles = standing.Left, true, "app" }), "0 100 0, b has left the cluster, and reads may still reach it"},

		"one that is down counts until the balancers have had time to hear": {func(s *shard) {
			s.alter = func(b *Seen) { b.Contact.Trouble = standing.RefusesReads }
			s.mute = s.now.Add(2 * time.Second)
			s.stall(3 * time.Second)
		}, "0 100 0, 3s"},
		"a paused one keeps some reads while no other is left": {func(s *shard) {
			s.plan.Withheld.Drained = []string{"a"}
			s.stall(300 * ms)
		}, "100 0 43, 300ms"},
		"but not if another daemon may have left it out meanwhile": {func(s *shard) {
			s.plan.Withheld.Drained, s.resumed = []string{"a"}, s.now.Add(ms)
			s.stall(300 * ms)
		}, "100 0 0, 300ms"},
		"a server that only the active daemon knew is lost": {func(s *shard) {
			s.loseStranger()
			s.run(time.Second)
		}, "0 100 100, c is not measured"},
		"and its connections have ended": {func(s *shard) {
			s.loseStranger()
			s.run(2 * time.Second)
		}, "0 100 100, 0s"},

		"a standby takes the active daemon's word on one that it has only just found": {func(s *shard) {
			s.standBy()
			s.table.Servers[2].Own = standing.New(s.now)
			s.run(time.Second)
		}, "0 100 100, 0s"},
		"but not against a lag that it sees there": {func(s *shard) {
			s.standBy()
			s.table.Servers[2].Own = standing.New(s.now)
			s.stall(200 * ms)
		}, "0 100 0, 200ms"},
		"or through an old session": {func(s *shard) {
			s.standBy()
			s.alter = func(b *Seen) { b.Login = standing.LoginRefused }
			s.stall(200 * ms)
		}, "0 100 0, 200ms"},
	} {
		s := newShard()
		c.story(s)
		if got := s.String(); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
