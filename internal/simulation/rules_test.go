package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/balancer/haproxy/agent"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/steer/counting"
	"github.com/freshd/freshd/policy"
)

// judge knows the truth, and what freshd has had the chance to see of it. It checks every answer of every daemon.
type judge struct {
	*story
	// checked counts the steps at which each rule had something to say.
	checked map[string]int
	records map[*simServer]*record
	// primarySeen is for how long the true primary could be asked, and beaten for how long it has taken heartbeats too.
	primarySeen, beaten time.Duration
	lastPrimary         *simServer
	// sighted is for how long each daemon has had a path to the store, and succeeded whether it has followed the failover.
	sighted   map[*daemon]time.Duration
	succeeded map[*daemon]bool
	// drainKnown is for how long every daemon has been able to read the present drain.
	drainKnown  time.Duration
	lastDrained *simServer
	traffic     traffic
	// calm is for how long there has been no fault.
	calm time.Duration
}

func newJudge(s *story, checked map[string]int) *judge {
	return &judge{
		story: s, checked: checked,
		records: map[*simServer]*record{}, sighted: map[*daemon]time.Duration{}, succeeded: map[*daemon]bool{},
		traffic: traffic{excused: map[*simServer]bool{}, seemedDown: map[*simServer]bool{}, unseen: map[*simServer]bool{}},
	}
}

type record struct {
	// lacking is for how long it has visibly lacked heartbeats, and unlinked for how long it has said that its link is broken.
	lacking, unlinked time.Duration
	// halted is for how long it has applied nothing.
	halted time.Duration
	// closed is for how long no new client has got in, and trailing for how long only the application's writes could show that it is stale.
	closed, trailing time.Duration
	// visiblyWell is for how long freshd could see that nothing is wrong with it, and hidden that it could see nothing.
	visiblyWell, hidden time.Duration
	// refusedPolls is for how long in all it has refused reads while heartbeats were made.
	refusedPolls time.Duration
	// deserving lasts until something is really wrong.
	deserving bool
	// leftOut is when it was last stale after a drain or an outage. It must then pass the horizon, whatever the cap.
	leftOut time.Time
}

// repaidIn is how long that takes once it has caught up.
const repaidIn = counting.PlanGrace + time.Second

func (s *simServer) hidden() bool { return s.denies || s.deniesReads || s.unreachable || s.blackHole }

// pathless lasts until the calls that were lost have timed out, and the next have been answered.
func (s *simServer) pathless() bool { return time.Since(s.pathlessAt) < 3*time.Second }

func (s *simServer) closed() bool { return s.stopping || s.noSlot || s.loginsHang || s.frozen }

func lengthen(spell time.Duration, goesOn bool) time.Duration {
	if !goesOn {
		return 0
	}
	return spell + tick
}

// fail takes a message that starts with the rule that has been broken.
func (j *judge) fail(format string, args ...any) {
	if message := fmt.Sprintf(format, args...); *onlyRule == "" || strings.HasPrefix(message, "rule "+*onlyRule+":") {
		j.story.fail("%s", message)
	}
}

func (j *judge) check() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.replicate()
	j.checked["rule 4"] += one(j.primary.commitsWait)
	if len(j.harm) > 0 {
		j.fail("rule 4: %s", j.harm[0])
	}
	j.follow()
	j.checkHorizon()
	for _, d := range j.daemons {
		if d.isolated || !d.awake() && slices.ContainsFunc(j.replicas(), func(s *simServer) bool { return !j.records[s].deserving }) {
			clear(d.witnessed)
		}
		if !d.awake() {
			continue
		}
		j.sighted[d] = lengthen(j.sighted[d], !d.isolated && d.informed.Load())
		j.checkAnswers(d)
		view, err := d.board.Look("a")
		if err != nil || !view.Own || j.sighted[d] < 8*time.Second && d.wasIsolated {
			continue
		}
		j.checkPrimary(d, view.Table)
		j.checkCap(d)
		for _, s := range j.replicas() {
			j.checkStale(d, s)
			j.checkOwnTrouble(d, s)
			j.checkUnmeasured(d, s)
			j.checkDrain(d, s)
			j.checkClosed(d, s)
			j.checkWithoutHeartbeat(d, s)
		}
	}
}

// follow brings the records up to date with the truth.
func (j *judge) follow() {
	primary := j.primary
	j.primarySeen = lengthen(j.primarySeen, !primary.down && !primary.hidden() && primary == j.lastPrimary)
	// A survey must find a primary again before heartbeats go on, and one that meets a black hole takes 2s.
	j.beaten = lengthen(j.beaten, j.primarySeen > 3500*ms && !primary.full && !primary.commitsWait)
	j.drainKnown = lengthen(j.drainKnown, j.drained == j.lastDrained && (j.drainKnown > time.Second || j.etcd.takesWrites()))
	j.lastPrimary, j.lastDrained = primary, j.drained
	delete(j.records, j.rival)
	for _, s := range j.replicas() {
		if j.records[s] == nil {
			j.records[s] = &record{}
		}
		r, answers := j.records[s], !s.down && !s.loading && !s.frozen && !s.hidden() && s.upstream == primary
		r.halted = lengthen(r.halted, s.stalled || s.cut)
		// In a lull there is nothing to miss until the next heartbeat, which may be a cycle away.
		misses := r.halted > 0 && (r.lacking > 0 || !j.inLull() || r.halted > 1250*ms)
		r.lacking = lengthen(r.lacking, answers && misses && j.beaten > time.Second && time.Since(s.slowAt) > 1500*ms && time.Since(s.troubled) > 3*time.Second)
		r.unlinked = lengthen(r.unlinked, answers && s.cut && j.primarySeen > 0)
		if j.beaten > 0 || !s.deniesReads {
			r.refusedPolls = lengthen(r.refusedPolls, s.deniesReads)
		}
		r.hidden = lengthen(r.hidden, s.hidden() && !s.down)
		r.closed = lengthen(r.closed, s.closed() && !s.hidden() && j.primarySeen > 0 && j.tellsFromOwnTrouble(s))
		r.trailing = lengthen(r.trailing, answers && s.stalled && !j.inLull() && j.beaten == 0 && j.primarySeen > 5*time.Second)
		absent := s == j.drained || time.Since(s.troubled) < repaidIn || time.Since(r.leftOut) < repaidIn
		if absent && time.Since(j.hasUpTo(s)) > tick {
			r.leftOut = time.Now()
		}
		j.followWell(s, r)
	}
}

// tellsFromOwnTrouble reports whether the other servers leave no doubt that one which takes no new client is at fault itself.
func (j *judge) tellsFromOwnTrouble(s *simServer) bool {
	others := slices.DeleteFunc(slices.Clone(j.servers), func(other *simServer) bool { return other == s })
	if s.noSlot { // or all are full
		return slices.ContainsFunc(others, func(other *simServer) bool {
			return other.upstream != nil && j.records[other] != nil && j.records[other].visiblyWell > 0
		})
	}
	return !slices.ContainsFunc(others, func(other *simServer) bool { return other.down || other.closed() || other.hidden() })
}

func (j *judge) followWell(s *simServer, r *record) {
	well := s.linked() && !s.stalled && !s.closed() && s != j.drained && s.upstream == j.primary
	// Nothing tells a lost path from a death while others die too, or where a list is all that the primary gives.
	if s.pathless() {
		all := len(j.replicas()) > 1 && !slices.ContainsFunc(j.replicas(), func(other *simServer) bool { return !other.pathless() })
		well = well && (all || j.flavour == likeRedis) && !slices.ContainsFunc(j.replicas(), func(other *simServer) bool {
			return !other.linked() || j.records[other] == nil || !j.records[other].deserving
		})
	}
	// A drain that has been lifted, or a new server's first measurement, must pass through etcd.
	r.visiblyWell = lengthen(r.visiblyWell, well && j.beaten > 0 && !s.hidden() && !s.unnamed && !j.busy["spec"] && j.etcd.takesWrites() && slices.ContainsFunc(j.daemons, j.sees))
	r.deserving = well && j.primarySeen != tick && (r.deserving || r.visiblyWell > 12*time.Second) || well && r.deserving && len(j.deposed) == 0
}

func (j *judge) sees(d *daemon) bool { return d.awake() && !d.isolated && d.endTerm != nil }

// share returns the part of the reads that a daemon's answers give a server.
func (j *judge) share(d *daemon, of *simServer) float64 {
	total := 0
	for _, s := range j.servers {
		total += max(0, d.ask(s, agent.Weighted).weight)
	}
	return float64(max(0, d.ask(of, agent.Weighted).weight)) / float64(max(1, total))
}

// hasAlternative reports whether the reads of a stale server truly have somewhere else to go.
func (j *judge) hasAlternative(d *daemon) bool {
	return j.primaryCap == 1 && j.primarySeen > 5*time.Second || slices.ContainsFunc(j.replicas(), func(s *simServer) bool {
		return j.records[s].visiblyWell > 12*time.Second && time.Since(d.resumed) > 12*time.Second
	})
}

// checkStale is rule 1, a stale server loses its reads in time, and rule 6, old knowledge is never given as current.
func (j *judge) checkStale(d *daemon, s *simServer) {
	// A heartbeat, the limit and a step. A broken link shows in the second survey after it.
	const unlinkedIn = 6 * time.Second
	// At a distance a poll may just have missed the limit, and the next must come back.
	away := j.trips[[2]string{d.name, j.primary.name}]/2 + j.trips[[2]string{d.name, s.name}]*3/2
	pausedIn, ejectedIn := 350*ms+away, 1350*ms+away
	r, rule := j.records[s], "rule 1"
	if r.lacking < pausedIn && r.unlinked < unlinkedIn || !j.hasAlternative(d) {
		return
	}
	// One that was frozen too briefly to stop answering has made no heartbeat meanwhile.
	if d.frozenFor <= time.Second && time.Since(d.resumed) < pausedIn {
		return
	}
	// A daemon that has just begun to look knows that the server is stale, and not yet for how long it has been.
	known := min(r.lacking, time.Since(d.resumed)-2*time.Second)
	if time.Since(d.resumed) < unlinkedIn {
		if r.lacking < pausedIn {
			return
		}
		rule = "rule 6"
	}
	j.checked[rule]++
	// Just after a primary may have restarted, lag only pauses.
	sawItStart := time.Since(d.resumed) > 15*time.Second || j.primarySeen > time.Since(d.resumed)+min(d.frozenFor, 15*time.Second)
	steady := j.primarySeen > 15*time.Second && sawItStart && (!d.wasIsolated || j.sighted[d] > 15*time.Second)
	// While all are paused they keep what reads the target of 50ms allows, by a lag that may be two heartbeats old.
	switch share := j.share(d, s); {
	case share*max(known, pausedIn).Seconds() > 0.08 || share > 0 && known >= ejectedIn && steady:
		j.fail("%s: %s has been stale for %v, and %s gives it %.2f of the reads", rule, s.name, max(r.lacking, r.unlinked), d.name, share)
	case d.ask(s, agent.Backup).weight > 0:
		j.fail("%s: %s is stale, and %s has it as a backup", rule, s.name, d.name)
	case known >= ejectedIn && steady && time.Since(s.troubled) > 8*time.Second && s != j.drained && d.ask(s, agent.Weighted) == answer{}:
		j.fail("%s: %s has been stale for %v, and %s has not ejected it", rule, s.name, r.lacking, d.name)
	}
}

// checkOwnTrouble is rule 2: freshd's own trouble is not the server's.
func (j *judge) checkOwnTrouble(d *daemon, s *simServer) {
	if j.newcomer(d, s) || !j.records[s].deserving {
		return
	}
	j.checked["rule 2"] += one(s.hidden())
	if got := d.ask(s, agent.Weighted); got.weight <= 0 {
		j.fail("rule 2: %s is well, and %s gives it the weight %d", s.name, d.name, got.weight)
	}
}

// newcomer reports whether a daemon was away when the server's weight was earned, and has not had the time to see for itself.
func (j *judge) newcomer(d *daemon, s *simServer) bool {
	if min(time.Since(d.resumed), j.sighted[d], j.records[s].visiblyWell) > 8*time.Second {
		d.witnessed[s] = true
	}
	return !d.witnessed[s]
}

// checkPrimary is rule 3: the primary is chosen on evidence, never on its successor's silence.
func (j *judge) checkPrimary(d *daemon, table *steer.Table) {
	if len(j.deposed) == 0 {
		return
	}
	taken := table.Servers[0].Name
	leads, old := taken == j.primary.name, j.deposed[0]
	if min(j.primarySeen, time.Since(d.resumed)) > 8*time.Second && !leads {
		j.fail("rule 3: %s does not take %s for the primary", d.name, j.primary.name)
	}
	j.succeeded[d] = j.succeeded[d] || leads || d.heir
	if j.succeeded[d] {
		j.checked["rule 3"]++
		if taken == old.name || j.share(d, old) > 0 && j.hasAlternative(d) {
			j.fail("rule 3: for %s, the old primary %s is back", d.name, old.name)
		}
	}
}

// checkUnmeasured is rule 5: what is not measured is not ok.
func (j *judge) checkUnmeasured(d *daemon, s *simServer) {
	// A standby may have the active daemon's word, which takes some time to change.
	const shownIn = 12 * time.Second
	if min(j.records[s].hidden, time.Since(d.resumed)) < shownIn || j.share(d, s) == 0 || d.endTerm == nil {
		return
	}
	// Only a poll meets a refusal of reads, and none is made without a heartbeat. A refusal must then last a second.
	if s.deniesReads && j.records[s].refusedPolls < 2*time.Second {
		return
	}
	j.checked["rule 5"]++
	if d.board.Own("a").Status == policy.OK {
		j.fail("rule 5: %s cannot be measured and has reads, and %s says ok", s.name, d.name)
	}
}

// checkAnswers is rule 7: a daemon that has once read etcd, and can see the store, steers with or without it.
func (j *judge) checkAnswers(d *daemon) {
	const answersIn = 7 * time.Second
	if min(time.Since(d.resumed), j.sighted[d], j.primarySeen) < answersIn {
		return
	}
	j.checked["rule 7"] += one(!j.etcd.takesWrites())
	if view, err := d.board.Look("a"); !view.Own {
		j.fail("rule 7: %s does not steer by its own view: %+v, %v", d.name, view, err)
	}
}

// checkCap is the first half of rule 8: the operator's cap holds whatever the shard's status.
func (j *judge) checkCap(d *daemon) {
	usable := slices.ContainsFunc(j.replicas(), func(s *simServer) bool {
		if time.Since(j.records[s].leftOut) < repaidIn {
			return false
		}
		return time.Since(s.troubled) > 15*time.Second && !s.down && !s.loading && !s.hidden() && time.Since(s.closedAt) > 8*time.Second && s.upstream == j.primary && d.witnessed[s] && j.drainKnown > time.Second && s != j.drained
	})
	if j.primaryCap == 1 || !usable || j.primarySeen < 8*time.Second {
		return
	}
	j.checked["rule 8"]++
	if share := j.share(d, j.primary); share > j.primaryCap+0.02 {
		j.fail("rule 8: %s gives the primary %.2f of the reads", d.name, share)
	}
}

// checkDrain is the second: a drained server is in no list.
func (j *judge) checkDrain(d *daemon, s *simServer) {
	d.mu.Lock()
	knows := !d.pulled.Before(j.drainedAt.Add(tick)) && time.Since(d.learnt) >= tick
	d.mu.Unlock()
	if s != j.drained || j.drainKnown <= time.Second || !knows {
		return
	}
	j.checked["rule 8"]++
	for _, tier := range agent.Tiers {
		if d.ask(s, tier).weight > 0 {
			j.fail("rule 8: %s is drained, and %s has it in the list %s", s.name, d.name, tier)
		}
	}
}

// checkClosed is rule 9: a server that a new client cannot use gets no new connections.
func (j *judge) checkClosed(d *daemon, s *simServer) {
	// The next login, its time limit, and a survey to show that the others answer.
	const closedIn = 8 * time.Second
	if min(j.records[s].closed, time.Since(d.resumed), j.sighted[d]) < closedIn || !j.hasAlternative(d) {
		return
	}
	j.checked["rule 9"]++
	if share := j.share(d, s); share > 0 {
		j.fail("rule 9: no new client gets into %s, and %s gives it %.2f of the reads", s.name, d.name, share)
	}
}

// checkWithoutHeartbeat is rule 10: finding a stall needs no commit.
func (j *judge) checkWithoutHeartbeat(d *daemon, s *simServer) {
	const foundIn = 5 * time.Second
	if min(j.records[s].trailing, time.Since(d.resumed), j.sighted[d]) < foundIn || j.primaryCap < 1 {
		return
	}
	j.checked["rule 10"]++
	if share := j.share(d, s); share > 0 {
		j.fail("rule 10: %s has stalled while no heartbeat commits, and %s gives it %.2f of the reads", s.name, d.name, share)
	}
}
