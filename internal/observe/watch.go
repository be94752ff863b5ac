// Package observe makes facts of a shard's answers. A Watch takes each event, and says which calls to
// make next. It reads no clock, does no I/O and gives no verdict. Its parts are the packages below this one.
package observe

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/logins"
	"github.com/freshd/freshd/internal/observe/sessions"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/steer/standing"
)

// Watch follows one shard. Its exported fields are for reading.
type Watch struct {
	Roster *topology.Roster
	Heart  *lag.Heart
	// Cluster is from the last survey that found a primary, and SurveyErr why the last did not.
	Cluster   topology.Cluster
	SurveyErr error
	// Answered is true if some server answered the last survey.
	Answered bool
	// Began is when the first primary was found.
	Began clock.Instant
	// Replicas is sorted by address.
	Replicas []*Replica
	Sessions sessions.Log
	// Wall is set by the owner, which alone can tell when the time of day has stepped.
	Wall clock.Wall

	// Effort is set by the owner too.
	Effort Effort

	calls []Call
	// surveyPutOff is until when the next survey waits for the rest to end, or 0.
	surveyPutOff clock.Instant
	// seenServers is reused by Facts.
	seenServers []steer.Seen
	// surveyed is when a survey last ended.
	surveyed clock.Instant
	primary  primary
	// loose are the replicas that do not keep every write in order.
	loose     []*topology.Server
	stream    lag.Stream
	logins    logins.Log
	sight     sight
	inherited Legacy
	// limits are those of the last table, and counting its servers that a read can reach.
	limits   standing.Limits
	counting []string
}

// ErrNoSurveyYet is the SurveyErr of a new Watch.
var ErrNoSurveyYet = errors.New("no survey has been made yet")

// NewWatch goes on from what the last probe knew.
func NewWatch(roster *topology.Roster, heart *lag.Heart, left Legacy) *Watch {
	w := &Watch{
		Roster: roster, Heart: heart, SurveyErr: ErrNoSurveyYet, inherited: left,
		primary: primary{started: clock.LongAgo}, sight: sight{vision: Looking, surveyBegan: clock.LongAgo, heldUp: clock.LongAgo},
	}
	w.inherit()
	return w
}

// News is what an event has brought, beyond facts.
type News struct {
	// Surveyed is true if it has ended a survey. The next heartbeat then waits for Beat.
	Surveyed bool
	// Reshaped is true if that survey has found a new primary, or lost a replica.
	Reshaped bool
	// Login is an attempt that failed, or that succeeded after one did.
	Login *logins.Attempt
}

// Take is the Watch's one transition.
func (w *Watch) Take(e Event, now clock.Instant) (news News) {
	w.sight.noteStep(now)
	identity, replicas := w.primary.identity, len(w.Replicas)
	switch e := e.(type) {
	case Started:
		w.Ask(ListSeeds{Remembered: w.Roster.Remembered()})
	case SeedsListed:
		news.Surveyed = w.onSeeds(e, now)
	case Inspected:
		news.Surveyed = w.onInspected(topology.Answer(e), now)
	case Renewed:
		if attempt := logins.Attempt(e); w.logins.Hear(attempt) {
			news.Login = &attempt
		}
	case Sounded:
		w.onSounded(e, now)
	case SessionsListed:
		w.Sessions.Hear(sessions.List(e))
	case Written:
		w.onWritten(lag.Written(e), now)
	case Checked:
		w.onChecked(lag.Checked(e), now)
	case Polled:
		w.onPolled(lag.Polled(e), now)
	}
	w.watchChecks(now)
	w.resumeSurveys(now)
	news.Reshaped = w.primary.identity != identity || len(w.Replicas) < replicas
	return news
}

// Follow takes the table that was made from the last Facts. Its verdicts say how closely to look at each server.
func (w *Watch) Follow(t *steer.Table, now clock.Instant) {
	w.limits, w.counting = t.Plan.Limits, w.counting[:0]
	steered := t.HasWeights()
	for i := range t.Servers {
		row := &t.Servers[i]
		if row.Count.Counts() {
			w.counting = append(w.counting, row.Name)
		}
		if r := w.Replica(row.Name); r != nil {
			r.Standing = row.Own
		}
		if s := w.Roster.Server(row.Name); !row.Primary && s != nil && s.Err == nil && w.Sessions.Due(row, steered, now) {
			w.Ask(ListSessions{row.Name})
		}
	}
	w.look(now)
}

// Ask adds a call to those that are to be made.
func (w *Watch) Ask(c Call) { w.calls = append(w.calls, c) }

// TakeCalls returns them. They are valid until the next is asked for.
func (w *Watch) TakeCalls() []Call {
	calls := w.calls
	w.calls = w.calls[:0]
	return calls
}

// Beat asks for the next heartbeat or check, no sooner than a moment, if there is a primary to take it.
func (w *Watch) Beat(earliest, now clock.Instant) {
	if w.SurveyErr != nil {
		return
	}
	w.Heart.Consider(w.calm(now), now)
	if check, ok := w.Heart.NextCheck(w.Cluster.Primary.Address, earliest); ok {
		w.Ask(Check(check))
	}
	if w.Heart.Resting() && slices.ContainsFunc(w.Replicas, (*Replica).Checking) {
		return // an answer may call for a heartbeat sooner than the next would be due
	}
	if write, ok := w.Heart.Next(w.Cluster.Primary.Address, w.Roster.Primary().Partner, earliest, w.Wall); ok {
		w.askWrite(write, now)
	}
}

func (w *Watch) askWrite(write lag.Write, now clock.Instant) {
	w.Ask(Write(write))
	for _, r := range w.Replicas {
		for _, p := range r.PollAhead(write, r.watch(w.limits), now) {
			w.Ask(Poll(p))
		}
	}
}

func (w *Watch) onWritten(e lag.Written, now clock.Instant) {
	const loginsTake = 50 * time.Millisecond
	next := now
	e.Jostled = !w.Roster.Complete() || e.Woke.Sub(w.surveyed) < loginsTake
	if w.Heart.Written(e, w.Cluster.Primary.Address) {
		w.sight.noteBeat(e.Woke, now)
		for _, r := range w.Replicas {
			r.expectBeat()
			r.Release(now)
			w.planPoll(r, now)
		}
	} else if e.Err != nil && !e.Abandoned {
		w.sight.noteRefusal(e.Woke)
		next = now.Add(w.Heart.SurveyEvery() / 2)
	}
	w.Beat(next, now)
}

// planPoll passes over a server that has never said who it is. It may be another cluster's, so its answer would mean nothing.
func (w *Watch) planPoll(r *Replica, now clock.Instant) {
	if s := w.Roster.Server(r.Address); s == nil || s.Identity == "" {
		return
	}
	if p, ok := r.NextPoll(r.watch(w.limits), now); ok {
		w.Ask(Poll(p))
	}
}

func (w *Watch) onPolled(e lag.Polled, now clock.Instant) {
	w.sight.hear(e.Err, now)
	w.Heart.NoteWaking(e.Overslept, e.Sent)
	r := w.Replica(e.Address)
	if r == nil {
		if w.Cluster.Primary != nil && e.Address == w.Cluster.Primary.Address {
			w.Heart.Sought(e, now)
		}
		return
	}
	w.logins.Met(r.Address, e.Fault, now)
	if e.Err == nil && !r.Answers() {
		w.answersAgain(r.Address)
	}
	r.Polled(e, now)
	if e.Err == nil && e.Position == 0 && w.SurveyErr == nil {
		if p, ok := w.Heart.Seek(w.Cluster.Primary.Address, now); ok {
			w.Ask(Poll(p))
		}
	}
	w.planPoll(r, now)
}

func (w *Watch) answersAgain(address string) {
	if w.logins.AnswersAgain(address) {
		w.renew(address)
	}
}

// Failure returns why the shard cannot be measured now.
func (w *Watch) Failure(now clock.Instant) error {
	switch err := w.Heart.Failure(now); {
	case w.SurveyErr != nil:
		return w.SurveyErr
	case err != nil:
		return fmt.Errorf("cannot write the heartbeat to the primary at %s: %w", w.Cluster.Primary.Address, err)
	}
	return w.Cluster.Unfound
}

// Beating reports whether heartbeats are being made.
func (w *Watch) Beating(now clock.Instant) bool { return w.SurveyErr == nil && w.Heart.Beating(now) }

// Replica returns nil for an address that is not one's.
func (w *Watch) Replica(address string) *Replica {
	at, found := slices.BinarySearchFunc(w.Replicas, address, func(r *Replica, address string) int { return strings.Compare(r.Address, address) })
	if !found {
		return nil
	}
	return w.Replicas[at]
}

// Counted returns the replicas that a read of several servers would meet, and whose lag is known.
func (w *Watch) Counted() []*Replica {
	return slices.DeleteFunc(slices.Clone(w.Replicas), func(r *Replica) bool { return !r.Standing.Watched() || w.Roster.Drained(r.Address) })
}

// WarmedUp reports whether the replicas have been watched for long enough to be measured.
// One that was slow to answer is waited for, but only as long again.
func (w *Watch) WarmedUp(now clock.Instant) bool {
	watched, warmUp := now.Sub(w.Began), w.Heart.WarmUp()
	provisional := func(r *Replica) bool { return r.Standing.Provisional }
	return watched >= 2*warmUp || watched >= warmUp && !slices.ContainsFunc(w.Counted(), provisional)
}

// Followers returns those of the Replicas.
func (w *Watch) Followers() (all []*lag.Follower) {
	for _, r := range w.Replicas {
		all = append(all, r.Follower)
	}
	return all
}

// Addresses returns those of the Replicas.
func (w *Watch) Addresses() (all []string) {
	for _, r := range w.Replicas {
		all = append(all, r.Address)
	}
	return all
}
