package standing

import (
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

const ms = time.Millisecond

func TestJudge(t *testing.T) {
	now := clock.Instant(time.Minute)
	ago := func(d time.Duration) clock.Instant { return now.Add(-d) }
	limits := Limits{PauseAfter: 100 * ms, EjectAfter: time.Second, WarmUp: 5 * time.Second}
	serving, paused := Standing{State: Serving}, Standing{State: Paused, Cause: Lagging}
	ejected, caughtUp := Standing{State: Ejected, Cause: Lagging}, Standing{State: Ejected, Cause: CaughtUp, Since: ago(400 * ms)}
	lacks := func(lag time.Duration) func(*Facts) { return func(f *Facts) { f.Progress.Lacked = lag } }
	meets := func(c Contact) func(*Facts) { return func(f *Facts) { f.Contact = c } }
	for name, c := range map[string]struct {
		last Standing
		seen func(*Facts)
		want Standing
	}{
		"within pause_after":             {serving, lacks(100 * ms), serving},
		"past pause_after":               {serving, lacks(101 * ms), paused},
		"a usual lag is no pause":        {serving, func(f *Facts) { f.Progress.Lacked, f.Progress.Usual = 350*ms, 300*ms }, serving},
		"not half of the way back":       {paused, lacks(60 * ms), paused},
		"half of the way back":           {paused, lacks(50 * ms), serving},
		"past eject_after":               {paused, lacks(1001 * ms), ejected},
		"back within it":                 {ejected, lacks(0), caughtUp},
		"it must keep up for a while":    {caughtUp, lacks(0), caughtUp},
		"unless no other replica serves": {caughtUp, func(f *Facts) { f.Shard.ReplicaServes = false }, serving},
		"the primary has just started":   {serving, func(f *Facts) { f.Progress.Lacked, f.Shard.PrimaryStarted = 2*time.Second, ago(3*time.Second) }, Standing{State: Paused, Cause: Reconnecting}},
		"it has restarted":               {serving, func(f *Facts) { f.Progress.Lost = true }, Standing{State: Paused, Cause: Restarted}},
		"no heartbeat, and behind":       {serving, func(f *Facts) { f.Shard.Beating, f.Position = false, Position{true, 2 * time.Second, 2 * time.Second} }, ejected},
		"watched too briefly":            {New(ago(4 * time.Second)), lacks(0), New(0)},
		"watched for long enough":        {New(ago(5 * time.Second)), lacks(0), serving},

		"a moment's silence":        {serving, meets(Contact{NoAnswer, ago(time.Second), false, now}), serving},
		"silent":                    {serving, meets(Contact{NoAnswer, ago(2 * time.Second), false, now}), Standing{State: Unavailable, Cause: NoAnswer}},
		"silent, and vouched for":   {serving, meets(Contact{NoAnswer, ago(2 * time.Second), true, now}), Standing{State: Serving, Unmeasured: NoPath}},
		"it refuses freshd alone":   {serving, meets(Contact{Trouble: LoginRefused, Since: ago(2 * time.Second)}), Standing{State: Serving, Unmeasured: LoginRefused}},
		"it refuses reads":          {serving, meets(Contact{Trouble: RefusesReads, Since: now}), Standing{State: Unavailable, Cause: RefusesReads}},
		"its logins hang":           {serving, func(f *Facts) { f.Login = LoginHangs }, Standing{State: Serving, Closed: LoginHangs}},
		"it is full":                {serving, func(f *Facts) { f.Login = NoFreeSlot }, Standing{State: Serving, Closed: NoFreeSlot}},
		"every replica is full":     {serving, func(f *Facts) { f.Login, f.Shard.AllFull = NoFreeSlot, true }, serving},
		"several servers answer it": {serving, func(f *Facts) { f.Balanced = true }, Standing{State: Serving, Unmeasured: SeveralServers}},
	} {
		facts := Facts{
			Progress: Progress{Proven: true, Reached: ago(time.Second)},
			Shard:    Shard{PrimaryAlive: true, PrimaryStarted: clock.LongAgo, Beating: true, ReplicaServes: true},
		}
		c.seen(&facts)
		if got := Judge(c.last, facts, limits, now); got.Differs(c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
