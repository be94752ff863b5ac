package simulation

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/balancer/haproxy/agent"
)

const (
	// connectionLife is that of the application's pool, and readRate its reads a second.
	connectionLife = time.Second
	readRate       = 1000
)

// traffic plays the application's reads, and remembers what it has been promised.
type traffic struct {
	// promised is the latest time before which some daemon has called every write visible.
	promised time.Time
	by       string
	// connected is when a new connection last could go to each server.
	connected map[*simServer]time.Time
	// excused are the servers on which reads fell back with nowhere else to go, until they have caught up.
	excused map[*simServer]bool
}

// inUse returns the weights of the first of the balancer's lists that has a server which passes its own health check.
func (j *judge) inUse() (weights map[*simServer]int, total int) {
	for _, tier := range agent.Tiers {
		weights = map[*simServer]int{}
		for _, s := range j.servers {
			if weight := j.balancer[listing{s, tier}].weight; weight > 0 && !s.down {
				weights[s] = weight
				total += weight
			}
		}
		if total > 0 {
			break
		}
	}
	return weights, total
}

// hasUpTo returns the time before which a server truly has every write.
func (j *judge) hasUpTo(s *simServer) time.Time {
	if s == j.primary {
		return time.Now()
	}
	return s.currentAt.Add(-s.delay)
}

// checkHorizon is rule 11: no server that a read can reach lacks a write that an answer has called visible.
func (j *judge) checkHorizon() {
	t := &j.traffic
	for _, d := range j.daemons {
		if !d.awake() {
			continue
		}
		if h, _ := d.board.Horizon("a"); h.Until.After(t.promised) {
			t.promised, t.by = h.Until, d.name
		}
	}
	weights, total := j.inUse()
	primaryServes := j.primarySeen > 8*time.Second && j.drained != j.primary
	for _, s := range j.servers {
		if weights[s] > 0 {
			t.connected[s] = time.Now()
			if !s.loading && !s.frozen {
				s.reads += readRate * tick.Seconds() * float64(weights[s]) / float64(total)
			}
		}
		lacks := t.promised.Sub(j.hasUpTo(s))
		reachable := time.Since(t.connected[s]) <= connectionLife && !s.down && !s.loading && !s.frozen
		// A failover may lose writes, and with no primary a stale server is better than none.
		t.excused[s] = lacks > 0 && reachable && (t.excused[s] || !primaryServes || slices.Contains(j.deposed, s))
		if !reachable || t.excused[s] {
			continue
		}
		j.checked["rule 11"] += one(time.Since(j.hasUpTo(s)) > 200*ms)
		if lacks > 0 {
			j.fail("rule 11: a read can reach %s, which lacks %v of the writes that %s has called visible", s.name, lacks, t.by)
		}
	}
	// A horizon that promised nothing would keep that rule too.
	calm := !slices.Contains(slices.Collect(maps.Values(j.busy)), true) && len(j.deposed) == 0
	if j.calm = lengthen(j.calm, calm && !slices.ContainsFunc(j.replicas(), func(s *simServer) bool { return time.Since(s.troubled) < tick*10 })); j.calm > 8*time.Second && time.Since(t.promised) > 2*time.Second {
		j.fail("rule 11: all is calm, and the horizon is %v", time.Since(t.promised))
	}
}

// The made-up histories bring a replica back all at once. Here the only one comes back still a little behind.
func TestSimulatedReturnsPassTheHorizonFirst(t *testing.T) {
	t.Parallel()
	for _, behind := range []time.Duration{30 * ms, 70 * ms, 95 * ms} {
		onEveryFlavour(t, 1, func(s *sim) {
			j, replica := newJudge(&story{sim: s, busy: map[string]bool{}, primaryCap: 1}, map[string]int{}), s.servers[1]
			watchFor := func(length time.Duration) {
				for range length / tick {
					s.pass()
					j.check()
				}
			}
			watchFor(9 * time.Second)
			j.busy[replica.name] = true
			s.change("db1 stalls", func() { replica.stalled = true })
			watchFor(9 * time.Second)
			s.change("db1 follows again", func() { replica.stalled, replica.delay = false, behind })
			watchFor(3 * time.Second)
			s.expect("0 100")
		})
	}
}
