package counting

import (
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

const ms = time.Millisecond

func at(d time.Duration) clock.Instant { return clock.Instant(d) }

// Each server was last offered reads at 0. Its facts then hold at every step of 50ms, until it is judged at some time.
func TestWhenAServerStopsCounting(t *testing.T) {
	const never = -1
	for name, c := range map[string]struct {
		absence Absence
		// zeroFrom is when the one balancer begins to be told zero. There is no balancer if it is 0.
		zeroFrom time.Duration
		sessions Sessions
		until    time.Duration
		want     Reason
	}{
		"it keeps up":                             {Present, 50 * ms, Sessions{Listed: at(time.Second)}, time.Minute, MayServe},
		"told zero, and no session":               {Behind, 50 * ms, Sessions{Listed: at(300 * ms)}, 350 * ms, Out},
		"no balancer, and no session":             {Behind, 0, Sessions{Listed: at(300 * ms)}, 350 * ms, Out},
		"a balancer has not been told":            {Behind, never, Sessions{Listed: at(time.Second)}, time.Minute, Untold},
		"a login may be on its way":               {Behind, time.Second, Sessions{Listed: at(time.Second)}, 1200 * ms, Settling},
		"the list is from before it was told":     {Behind, time.Second, Sessions{Listed: at(900 * ms)}, time.Minute, Unchecked},
		"an idle session outlasts any timer":      {Behind, 50 * ms, Sessions{Listed: at(time.Second), Roles: "app", Reads: Idle}, time.Minute, InUse},
		"reads with no session are a monitor's":   {Behind, 50 * ms, Sessions{Listed: at(time.Second), Reads: Busy}, time.Second, Out},
		"a drain waits for sessions too":          {Benched, 50 * ms, Sessions{Listed: at(time.Second), Roles: "app"}, time.Minute, InUse},
		"so does one that has left the cluster":   {Departed, 50 * ms, Sessions{Listed: at(time.Second), Roles: "app"}, time.Minute, InUse},
		"down, within connection_life":            {Down, never, Sessions{Unlisted: true}, 1500 * ms, Lingering},
		"down needs no balancer's word":           {Down, never, Sessions{Unlisted: true}, 1550 * ms, Out},
		"unlisted, within connection_life":        {Behind, 50 * ms, Sessions{Unlisted: true, Reads: Idle}, 1550 * ms, Lingering},
		"unlisted and idle, past connection_life": {Behind, 50 * ms, Sessions{Unlisted: true, Reads: Idle}, 1600 * ms, Out},
		"unlisted and busy":                       {Behind, 50 * ms, Sessions{Unlisted: true, Reads: Busy}, time.Minute, Lingering},
		"unlisted with no counter":                {Behind, 50 * ms, Sessions{Unlisted: true}, 6 * time.Second, Lingering},
		"unlisted with no counter, much later":    {Behind, 50 * ms, Sessions{Unlisted: true}, 6100 * ms, Out},
		"unlisted still needs the balancer":       {Behind, never, Sessions{Unlisted: true, Reads: Idle}, time.Minute, Untold},
	} {
		count := New(0)
		for now := at(50 * ms); now <= at(c.until); now = now.Add(50 * ms) {
			told := Told{AsOf: now, Zero: clock.LongAgo}
			if c.zeroFrom != 0 {
				told.Balancer = "lb"
			}
			if c.zeroFrom > 0 && now >= at(c.zeroFrom) {
				told.Zero = now
			}
			count = count.Next(Facts{Absence: c.absence, Told: told, Sessions: c.sessions, ConnectionLife: time.Second}, now)
		}
		if count.Reason != c.want {
			t.Errorf("%s: got the reason %d, want %d", name, count.Reason, c.want)
		}
	}
}

func TestWhatMakesAServerCountAgain(t *testing.T) {
	now := at(time.Minute)
	calm := Facts{Absence: Behind, Told: Told{AsOf: now}, Sessions: Sessions{Listed: now}}
	out := New(0).Next(Facts{Absence: Behind, Told: Told{AsOf: 1}}, 1).Next(calm, now)
	for name, c := range map[string]struct {
		change func(*Facts, *Count)
		want   Reason
	}{
		"nothing":                {func(*Facts, *Count) {}, Out},
		"it catches up":          {func(f *Facts, _ *Count) { f.Absence = Present }, MayServe},
		"a session appears":      {func(f *Facts, _ *Count) { f.Sessions.Roles = "app" }, InUse},
		"a balancer appears":     {func(f *Facts, _ *Count) { f.Told = Told{now, "new", clock.LongAgo} }, Untold},
		"the daemon was held up": {func(_ *Facts, c *Count) { *c = c.Resumed(now) }, Untold},
		"a copy that was taken away has users of its own": {func(f *Facts, _ *Count) { f.Absence, f.Sessions.Roles = Departed, "app" }, Out},
	} {
		facts, count := calm, out
		c.change(&facts, &count)
		if got := count.Next(facts, now).Reason; got != c.want {
			t.Errorf("%s: got the reason %d, want %d", name, got, c.want)
		}
	}
}

// Each absence is last seen at 1s, and found to be over at 2s.
func TestWhenADebtIsPaid(t *testing.T) {
	beating := at(time.Hour)
	for name, c := range map[string]struct {
		grace time.Duration
		proof Proof
		now   time.Duration
		owed  bool
	}{
		"it was never absent":                   {0, Proof{clock.LongAgo, true, beating}, 2 * time.Second, false},
		"it has only what came before":          {PollGrace, Proof{at(2100 * ms), true, beating}, time.Minute, true},
		"it has passed the grace":               {PollGrace, Proof{at(2150 * ms), true, beating}, 2200 * ms, false},
		"a plan takes longer":                   {PlanGrace, Proof{at(5 * time.Second), true, beating}, time.Minute, true},
		"it has the last of the heartbeats":     {PollGrace, Proof{at(500 * ms), true, at(500 * ms)}, 2 * time.Second, false},
		"the same, but it lags by its position": {PollGrace, Proof{at(500 * ms), false, at(500 * ms)}, 2 * time.Second, true},
		"nothing can be shown, within grace":    {PollGrace, Proof{clock.LongAgo, true, beating}, 2100 * ms, true},
		"nothing can be shown, and it is stale": {PollGrace, Proof{clock.LongAgo, false, beating}, time.Minute, true},
		"nothing can be shown, and it passed":   {PollGrace, Proof{clock.LongAgo, true, beating}, 2200 * ms, false},
	} {
		none := Proof{0, true, beating}
		debt := Debt{}.Next(c.grace, none, at(time.Second)).Next(0, none, at(2*time.Second)).Next(0, c.proof, at(c.now))
		if debt.Owed() != c.owed {
			t.Errorf("%s: the debt is %+v", name, debt)
		}
	}
}
