package observe

import (
	"slices"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// onSeeds and onInspected report whether the survey has ended.
func (w *Watch) onSeeds(e SeedsListed, now clock.Instant) (ended bool) {
	if e.Err != nil {
		w.SurveyErr, w.Answered, w.sight.surveyBegan = e.Err, false, now
		w.endSurvey(now)
		return true
	}
	return w.goOnWithSurvey(w.Roster.Begin(e.Seeds, e.Excluded, now), now)
}

func (w *Watch) onInspected(e topology.Answer, now clock.Instant) (ended bool) {
	w.sight.hear(e.Err, now)
	w.Answered = w.Answered || e.Err == nil // the survey may not be waiting for it, or may take seconds yet
	awaited, further := w.Roster.Hear(e, now)
	return awaited && w.goOnWithSurvey(further, now)
}

// goOnWithSurvey inspects some more servers, and concludes the survey when nothing is left to wait for.
func (w *Watch) goOnWithSurvey(addresses []string, now clock.Instant) (ended bool) {
	for _, address := range addresses {
		w.Ask(Inspect{address})
	}
	if !w.Roster.Complete() {
		return false
	}
	found, dropped, err := w.Roster.Conclude(now)
	for _, address := range dropped {
		w.Ask(HangUp{address})
	}
	w.SurveyErr, w.surveyed, w.Answered = err, now, len(w.Roster.Heard()) > 0
	w.sight.surveyBegan = w.Roster.Began()
	if err == nil {
		w.adopt(found, now)
		w.sound(now)
		w.Heart.Align(found.Primary.Identity, w.Wall)
	}
	w.notePositions()
	w.hearOfReplicas(now)
	w.hearOfPrimary(now)
	w.logins.Review(w.Roster.Asked())
	w.Sessions.Survey(w.Roster.Asked())
	w.endSurvey(now)
	return true
}

func (w *Watch) hearOfPrimary(now clock.Instant) {
	outage, answered := w.primary.outage, w.primary.answered
	w.primary.hear(w.Roster, w.Replicas, w.Addresses(), now)
	if outage.Err != nil && w.primary.outage.Err == nil {
		w.answersAgain(w.Roster.Primary().Address)
	}
	// A write that was made as the path went is lost with it, and would never be answered. A refusal too shows that the path is back.
	if outage.Is(store.Silent) && !w.primary.outage.Is(store.Silent) && w.Heart.OutSince(min(outage.Since.Add(-store.CallTimeout), answered), now) {
		w.Ask(AbandonWrite{})
	}
}

func (w *Watch) endSurvey(now clock.Instant) {
	if w.Heart.Overdue(now) {
		w.Ask(AbandonWrite{})
	}
	every := w.Heart.SurveyEvery()
	if w.Effort == Thrifty && w.Heart.Resting() && w.SurveyErr == nil {
		every *= thriftStride
		w.surveyPutOff = now.Add(every)
	}
	for _, address := range w.logins.Due(w.Roster.Asked(), every, now) {
		w.renew(address)
	}
	if w.surveyPutOff == 0 {
		w.Ask(ListSeeds{now.Add(every), w.Roster.Remembered()})
	}
}

// thriftStride is how many times rarer surveys then are. Each check still shows that the primary is one, and has its replicas.
const thriftStride = 4

// resumeSurveys asks for one that was put off, once it is due or the rest has ended.
func (w *Watch) resumeSurveys(now clock.Instant) {
	if w.surveyPutOff != 0 && (now >= w.surveyPutOff || !w.Heart.Resting()) {
		w.surveyPutOff = 0
		w.Ask(ListSeeds{now, w.Roster.Remembered()})
	}
}

// adopt starts following the replicas that have joined, and drops those that have left.
func (w *Watch) adopt(found topology.Cluster, now clock.Instant) {
	if w.Cluster.Primary == nil {
		w.Began = now
		w.disownMissing(found)
	} else if found.Primary.Identity != w.primary.identity {
		w.followNewPrimary(found.Primary, now)
	}
	if found.Primary.Identity != w.primary.identity || found.Primary.Stream != w.stream.Name() {
		w.stream.Begin(found.Primary.Stream)
	}
	w.Cluster, w.primary.identity, w.primary.identified = found, found.Primary.Identity, found.Primary.Asked
	w.loose = slices.DeleteFunc(slices.Clone(found.Replicas), func(s *topology.Server) bool { return s.Order == store.InOrder })
	w.Replicas = slices.DeleteFunc(w.Replicas, func(r *Replica) bool { return !found.HasReplica(r.Address) })
	for _, s := range found.Replicas {
		if w.Replica(s.Address) == nil {
			w.addReplica(s.Address, now)
		}
	}
}

// followNewPrimary is for a promotion, or a restart of the same server.
func (w *Watch) followNewPrimary(s *topology.Server, now clock.Instant) {
	w.primary.started, w.primary.unseen = now, 0
	if s.Address != w.Cluster.Primary.Address {
		w.primary.unseen = min(now.Sub(s.Followed), standing.RestartGrace)
	}
	// A write that was held up with the probe may have gone to the restarted server, and be waiting there.
	mayBeThere := s.Address == w.Cluster.Primary.Address && w.sight.heldUp > w.primary.identified
	if isOut := w.Heart.Moved(now); isOut && !mayBeThere {
		w.Ask(AbandonWrite{})
	}
	for _, r := range w.Replicas {
		// What the old primary had not sent will never come.
		if !r.Standing.Stale() {
			r.Forgive(now)
		}
	}
}

// notePositions takes how far the primary's changes have come. While it cannot be asked, the replicas show some of that.
func (w *Watch) notePositions() {
	for _, s := range w.Roster.Heard() {
		if reached, has := s.Reached[w.stream.Name()]; has && (s == w.Cluster.Primary || w.SurveyErr != nil && w.Replica(s.Address) != nil) {
			w.stream.Note(reached, s.Answered)
		}
	}
}

// hearOfReplicas takes what each replica's inspection met, and what the others say of those that are silent.
func (w *Watch) hearOfReplicas(now clock.Instant) {
	vouched, reports := w.Roster.Vouch(w.Addresses(), now), w.Roster.Reports(w.Addresses(), w.stream.Name())
	for _, r := range w.Replicas {
		switch s := w.Roster.Server(r.Address); {
		case s == nil:
		case s.Err == nil:
			r.noteIdentity(s)
			w.planPoll(r, now)
		case s.Identity == "":
			r.Fail(s.Fault, w.Roster.Began()-1)
		default: // only a read shows whether it serves
			if p, ok := r.PollNow(r.watch(w.limits), now); ok {
				w.Ask(Poll(p))
			}
		}
		if w.surveyedUnordered(r) {
			r.NoteDisorder(now)
		}
		r.LearnUsual(w.limits.EjectAfter, now)
		r.vouched, r.vouchedAt = vouched[r.Address], w.Roster.Began()
		r.report = reports[r.Address]
		r.position = w.positionOf(r, now)
	}
}
