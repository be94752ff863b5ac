package observe

import (
	"slices"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
)

// Effort is what a Watch spends on a shard that has few writes.
type Effort int

const (
	// Usual rests.
	Usual Effort = iota
	// Thrifty also surveys and logs in less often meanwhile.
	Thrifty
	// Tireless never rests, for a measurement that has only seconds.
	Tireless
)

// calm reports whether nothing is amiss that only a steady run of heartbeats would show the course of.
func (w *Watch) calm(now clock.Instant) bool {
	unsettled := func(r *Replica) bool {
		return r.Standing.State != standing.Serving || r.Standing.Unmeasured != "" || !r.Calm(now)
	}
	isOrdinary := w.sight.vision == Seeing && len(w.Cluster.SecondWriters) == 0 && !slices.ContainsFunc(w.Replicas, w.surveyedUnordered)
	return w.Effort != Tireless && isOrdinary && w.WarmedUp(now) && w.Beating(now) && !slices.ContainsFunc(w.Replicas, unsettled)
}

func (w *Watch) onChecked(e lag.Checked, now clock.Instant) {
	if e.Log != "" {
		w.sight.hear(nil, now)
	}
	if !e.Primary {
		if r := w.Replica(e.Address); r != nil && r.Checked(e) {
			w.beatAtOnce(now)
		}
		w.Beat(now, now)
		return
	}
	wasResting := w.Heart.Resting()
	if w.Heart.Checked(e, w.Cluster.Primary.Address, now) {
		cascades := slices.ContainsFunc(w.Cluster.Replicas, func(s *topology.Server) bool { return s.Downstream > 0 })
		allCounted := !cascades && min(e.Fed, w.Cluster.Primary.Downstream) >= len(w.Replicas)
		for _, r := range w.Replicas {
			if check, ok := r.FollowTip(allCounted, now); ok {
				w.Ask(Check(check))
			}
		}
	}
	if wasResting && !w.Heart.Resting() {
		w.beatAtOnce(now)
	}
	w.Beat(now, now)
}

// watchChecks ends a rest in which some replica does not answer. Nothing else may be due until it has.
func (w *Watch) watchChecks(now clock.Instant) {
	if w.Heart.Resting() && slices.ContainsFunc(w.Replicas, func(r *Replica) bool { return r.Checking() && !r.Calm(now) }) {
		w.Beat(now, now)
	}
}

func (w *Watch) beatAtOnce(now clock.Instant) {
	if w.SurveyErr != nil {
		return
	}
	if write, ok := w.Heart.At(now, w.Cluster.Primary.Address, w.Roster.Primary().Partner, w.Wall); ok {
		w.askWrite(write, now)
	}
}
