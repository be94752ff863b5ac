package sessions

import (
	"errors"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/steer/counting"
	"github.com/freshd/freshd/internal/store"
)

func TestHowOftenSessionsAreListedInAMinute(t *testing.T) {
	for name, c := range map[string]struct {
		weight       int
		reason       counting.Reason
		readsASecond int64
		answer       List
		least, most  int
	}{
		"it has a weight":          {100, counting.MayServe, 1000, List{Roles: []string{"app"}}, 1, 1},
		"it is out and idle":       {0, counting.Out, 0, List{}, 1, 1},
		"a balancer holds it":      {0, counting.Untold, 0, List{}, 1, 1},
		"it is out, and monitored": {0, counting.Out, 5, List{}, 59, 61},
		"sessions stay":            {0, counting.InUse, 0, List{Roles: []string{"app"}}, 40, 50},
		"lists fail":               {0, counting.Unchecked, 0, List{Err: errors.New("timeout")}, 40, 50},
		"lists are refused":        {0, counting.Lingering, 1000, List{Err: store.Unlistable("no")}, 1, 1},
	} {
		var log Log
		server, row := &topology.Server{Address: "a"}, &steer.Server{Name: "a", Weight: c.weight, Count: counting.Count{Reason: c.reason}}
		lists := 0
		for now := clock.Instant(0); now.Sub(0) < time.Minute; now = now.Add(50 * time.Millisecond) {
			if now.Sub(0)%time.Second == 0 {
				server.Reads, server.Answered = server.Reads+c.readsASecond, now
				log.Survey([]*topology.Server{server})
			}
			if log.Due(row, true, now) {
				lists++
				log.Hear(List{"a", c.answer.Roles, c.answer.Err, now})
			}
		}
		if lists < c.least || lists > c.most {
			t.Errorf("%s: %d lists", name, lists)
		}
	}
}

func TestOnlyAnEmptyListShowsAServerDeserted(t *testing.T) {
	var log Log
	log.Survey([]*topology.Server{{Address: "a"}})
	for i, step := range []struct {
		answer List
		roles  string
		want   clock.Instant
	}{
		{List{Err: errors.New("timeout")}, "", clock.LongAgo},
		{List{}, "", 1},
		{List{Roles: []string{"web", "app\n", "web"}}, `"app\n", "web"`, clock.LongAgo},
		{List{Err: errors.New("timeout")}, `"app\n", "web"`, clock.LongAgo},
		{List{Err: store.Unlistable("no")}, "", clock.LongAgo},
	} {
		log.Hear(List{"a", step.answer.Roles, step.answer.Err, clock.Instant(i)})
		if known, _ := log.Of("a"); known.Roles != step.roles || log.Deserted("a") != step.want {
			t.Errorf("step %d: %+v", i, known)
		}
	}
}
