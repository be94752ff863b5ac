package board

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/watch"
)

// pair is two daemons' records of one shard's balancers, and the etcd between them.
type pair struct {
	here, there balancers
	etcd        []watch.Input
	puts        int
	origin, now time.Time
}

// pass lets time go by, with a balancer asking one daemon about some servers each second. A server with a minus is told zero.
func (p *pair) pass(length time.Duration, asked *balancers, servers ...string) {
	for range length / time.Second {
		p.now = p.now.Add(time.Second)
		for _, server := range servers {
			name, isZero := strings.CutPrefix(server, "-")
			name, fallBack := strings.CutSuffix(name, "-backup")
			asked.tell(Word{Balancer: "lb", Server: name, FallBack: fallBack, Zero: isZero}, p.now)
		}
		for _, daemon := range []*balancers{&p.there, &p.here} {
			daemon.learn(p.etcd, p.now)
			for _, w := range daemon.changes(p.now) {
				p.etcd = slices.DeleteFunc(p.etcd, func(in watch.Input) bool { return in.Key == w.Key })
				if !w.Delete {
					p.etcd, p.puts = append(p.etcd, watch.Input{Key: w.Key, Value: w.Value}), p.puts+1
				}
			}
		}
	}
}

func TestWhoHoldsAServerBack(t *testing.T) {
	const told, untold, unknown = "told", "untold", "unknown"
	const second = time.Second
	for name, c := range map[string]struct {
		story func(p *pair)
		want  string
		keys  int
	}{
		"nobody asks":           {func(p *pair) { p.pass(second, nil) }, unknown, 0},
		"a weight":              {func(p *pair) { p.pass(second, &p.here, "b") }, untold, 1},
		"a zero":                {func(p *pair) { p.pass(second, &p.here, "b", "-b") }, told, 1},
		"a zero, then a weight": {func(p *pair) { p.pass(second, &p.here, "-b", "b") }, untold, 1},
		"it is still a backup":  {func(p *pair) { p.pass(second, &p.here, "-b", "b-backup") }, untold, 1},
		"it asks about others":  {func(p *pair) { p.pass(second, &p.here, "a") }, unknown, 1},
		"another daemon's zero": {func(p *pair) { p.pass(time.Hour, &p.there, "-b") }, untold, 1},
		"a restart": {func(p *pair) {
			p.pass(second, &p.here, "-b")
			p.here = balancers{byName: map[string]*balancer{}}
			p.pass(second, nil)
		}, untold, 1},
		"it has dropped the server": {func(p *pair) {
			p.pass(second, &p.there, "a", "b")
			p.pass(12*second, &p.there, "a")
		}, unknown, 1},
		"it is back, and has not come to the server yet": {func(p *pair) {
			p.pass(time.Minute, &p.here, "a", "b")
			p.pass(time.Minute, nil)
			p.pass(second, &p.here, "a")
		}, untold, 1},
		"silent for ten minutes": {func(p *pair) {
			p.pass(2*time.Minute, &p.there, "b")
			p.pass(forgetAfter, nil)
		}, untold, 1},
		"and for longer": {func(p *pair) {
			p.pass(2*time.Minute, &p.there, "b")
			p.pass(forgetAfter+second, nil)
		}, unknown, 0},
		"etcd has been away for some of that": {func(p *pair) {
			p.pass(2*time.Minute, &p.there, "b")
			p.pass(forgetAfter, nil)
			p.here.doubt(p.now)
			p.there.doubt(p.now)
			p.pass(forgetAfter, nil)
		}, untold, 1},
		"the operator deletes its record": {func(p *pair) {
			p.pass(second, &p.here, "b")
			p.pass(time.Minute, nil)
			p.etcd = nil
			p.pass(second, nil)
		}, unknown, 0},
		"that is no use while it asks": {func(p *pair) {
			p.pass(time.Minute, &p.there, "b")
			p.etcd = nil
			p.pass(second, &p.there, "b")
		}, untold, 1},
		"a record that cannot be read": {func(p *pair) {
			p.etcd = []watch.Input{{Key: "known-x", Value: "{"}}
			p.pass(second, nil)
		}, unknown, 0},
		"too many": {func(p *pair) {
			for i := range maxBalancers + 9 {
				p.here.tell(Word{Balancer: fmt.Sprint(i), Server: "b", Zero: true}, p.now)
			}
			p.pass(second, nil)
		}, untold, maxBalancers + 1},
	} {
		origin := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
		p := &pair{here: balancers{byName: map[string]*balancer{}}, there: balancers{byName: map[string]*balancer{}}, origin: origin, now: origin}
		c.story(p)
		got := told
		if word := p.here.told(p.origin, p.now).Of("b"); word.Balancer == "" {
			got = unknown
		} else if word.Zero == clock.LongAgo {
			got = untold
		}
		if got != c.want || len(p.etcd) != c.keys {
			t.Errorf("%s: got %s with %d keys, want %s with %d", name, got, len(p.etcd), c.want, c.keys)
		}
		if most := c.keys + 2 + int(p.now.Sub(origin)/refreshEvery); p.puts > most {
			t.Errorf("%s: %d writes", name, p.puts)
		}
	}
}
