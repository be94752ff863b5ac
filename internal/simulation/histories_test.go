package probe

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/internal/balancer/haproxy/agent"
	"github.com/freshd/freshd/policy"
)

var (
	seeds     = flag.Uint64("seeds", 300, "how many histories the simulation runs")
	firstSeed = flag.Uint64("first-seed", 0, "the first of them")
)

// rareSeeds give orders of events that the first few hundred do not.
var rareSeeds = []uint64{406, 765, 1452, 1988, 2180, 3803, 6417, 8540}

// TestSimulatedHistories checks the rules of docs/architecture.md after every step of made-up histories.
func TestSimulatedHistories(t *testing.T) {
	t.Parallel()
	count, checked := *seeds, map[string]int{}
	if testing.Short() {
		count /= 15
	}
	chosen := slices.Clone(rareSeeds)
	for seed := range count {
		chosen = append(chosen, *firstSeed+seed)
	}
	for _, seed := range chosen {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { runHistory(t, seed, checked) })
		})
	}
	for _, rule := range []string{"stale", "healthy under freshd's trouble", "deposed", "successor"} {
		if checked[rule] == 0 && count >= 100 {
			t.Errorf("no history had a server that was %s", rule)
		}
	}
}

func runHistory(t *testing.T, seed uint64, checked map[string]int) {
	random := rand.New(rand.NewPCG(seed, 1))
	w := newWorld([]flavour{likePostgres, likeRedis, likeMySQL}[seed%3], 1+random.IntN(3))
	s := &story{sim: newSim(t, w, seed<<8, simSpec, "window: 10s"), random: random, busy: map[string]bool{}}
	defer s.close()
	j := judge{story: s, checked: checked, records: map[*simServer]*record{}}
	for elapsed := time.Duration(0); elapsed < 60*time.Second; elapsed += tick {
		if elapsed > 8*time.Second && random.IntN(int(3*time.Second/tick)) == 0 {
			s.startFault()
		}
		s.keepAppointments()
		s.pass()
		j.check()
	}
}

// judge knows the truth, and what freshd has had the chance to see of it.
type judge struct {
	*story
	checked map[string]int
	records map[*simServer]*record
	// primarySeen is for how long freshd has been able to ask the true primary.
	primarySeen time.Duration
	lastPrimary *simServer
	succeeded   bool
}

type record struct {
	// visiblyStale is for how long freshd could see that it is behind, and visiblyWell that it is not.
	visiblyStale, visiblyWell time.Duration
	// knownStale lasts until it has caught up, and deserving until something is really wrong.
	knownStale, deserving bool
}

func (s *simServer) hidden() bool { return s.denies || s.deniesReads || s.unreachable || s.blackHole }

func lengthen(spell time.Duration, goesOn bool) time.Duration {
	return (spell + tick) * time.Duration(one(goesOn))
}

func (j *judge) check() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.replicate()
	if len(j.harm) > 0 {
		j.fail("rule 4: %s", j.harm[0])
	}
	running, primary := j.stop != nil, j.primary
	j.primarySeen = lengthen(j.primarySeen, running && !primary.down && !primary.hidden() && primary == j.lastPrimary)
	j.lastPrimary = primary
	j.checkPrimary()
	for _, s := range j.replicas() {
		if j.records[s] == nil {
			j.records[s] = &record{}
		}
		j.checkStale(s, j.records[s])
		j.checkOwnTrouble(s, j.records[s])
	}
	j.checkAdvice()
}

func (j *judge) beating() bool { return j.primarySeen > 0 && !j.primary.full && !j.primary.commitsWait }

// hasAlternative reports whether the advice knows of a server that is fit for reads.
func (j *judge) hasAlternative() bool {
	return slices.ContainsFunc(j.routing().Servers, func(s policy.Server) bool { return s.State == policy.Serving && !s.Lag.Known && !s.Drained })
}

// checkStale is rule 1: ejection needs nothing but the server's own lag.
func (j *judge) checkStale(s *simServer, r *record) {
	stale := (s.stalled || s.cut) && !s.down && !s.loading
	r.visiblyStale = lengthen(r.visiblyStale, stale && !s.hidden() && j.primarySeen > 0 && (j.beating() || s.cut))
	// A survey that meets a black hole takes 2s, and a broken link shows in the second survey after it.
	r.knownStale = stale && j.primary == s.upstream && (r.knownStale || r.visiblyStale > 7*time.Second)
	if !r.knownStale || !j.hasAlternative() || j.server(s).Name == "" {
		return
	}
	j.checked["stale"]++
	for _, tier := range []agent.Tier{agent.Weighted, agent.Backup} {
		if weight, _ := j.weight(s, tier); weight != 0 {
			j.fail("rule 1: %s is stale, and has the weight %d in the tier %s", s.name, weight, tier)
		}
	}
}

// checkOwnTrouble is rule 2: freshd's own trouble is not the server's.
func (j *judge) checkOwnTrouble(s *simServer, r *record) {
	well := s.linked() && !s.stalled && s != j.drained && s.upstream == j.primary
	// Nothing tells a lost path from a death while others die too, or where a list is all that the primary gives.
	if s.unreachable || s.blackHole {
		all := !slices.ContainsFunc(j.replicas(), func(other *simServer) bool { return !other.unreachable && !other.blackHole })
		well = well && (all || j.flavour == likeRedis) && !slices.ContainsFunc(j.replicas(), func(other *simServer) bool {
			return !other.linked() || j.records[other] == nil || !j.records[other].deserving
		})
	}
	r.visiblyWell = lengthen(r.visiblyWell, well && j.beating() && !s.hidden() && !j.busy["spec"])
	r.deserving = well && j.primarySeen != tick && (r.deserving || r.visiblyWell > 12*time.Second) || well && r.deserving && len(j.deposed) == 0
	if !r.deserving {
		return
	}
	j.checked["healthy under freshd's trouble"] += one(s.hidden())
	if weight, _ := j.weight(s, agent.Weighted); weight <= 0 {
		j.fail("rule 2: %s is well, and has the weight %d", s.name, weight)
	}
}

// checkPrimary is rule 3: the primary is chosen on evidence, never on its successor's silence.
func (j *judge) checkPrimary() {
	if len(j.deposed) == 0 {
		return
	}
	leads, old := j.server(j.primary).Primary, j.deposed[0]
	if j.primarySeen > 8*time.Second {
		j.checked["successor"]++
		if !leads {
			j.fail("rule 3: %s is not taken for the primary", j.primary.name)
		}
	}
	j.succeeded = j.succeeded || leads
	if weight, _ := j.weight(old, agent.Weighted); j.succeeded {
		j.checked["deposed"]++
		if j.server(old).Primary || weight > 0 && j.hasAlternative() {
			j.fail("rule 3: the old primary %s is back, with the weight %d", old.name, weight)
		}
	}
}

// checkAdvice holds whatever the truth is.
func (j *judge) checkAdvice() {
	routing := j.routing()
	for _, s := range routing.Servers {
		switch unfit := s.State == policy.Behind || s.State == policy.Unavailable || s.Paused || s.Drained; {
		case unfit && s.Weight > 0 && j.hasAlternative():
			j.fail("rule 1: %s is shown as unfit, and has the weight %d", s.Name, s.Weight)
		case s.Unmeasured && !s.Primary && s.Weight > 0 && routing.Status == policy.OK:
			j.fail("rule 5: %s is not measured, and the status is ok", s.Name)
		}
	}
}
