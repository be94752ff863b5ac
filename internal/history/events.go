package history

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/policy"
)

// Kind is what happened to a server.
type Kind string

// The kinds of event.
const (
	Ejected   Kind = "ejected"
	Returned  Kind = "returned"
	Joined    Kind = "joined"
	Left      Kind = "left"
	Promoted  Kind = "promoted"
	Drained   Kind = "drained"
	Undrained Kind = "undrained"
	Closed    Kind = "closed"
	Reopened  Kind = "reopened"
)

// Event is one change in a server's standing.
type Event struct {
	At     time.Time    `json:"at"`
	Server string       `json:"server"`
	Member string       `json:"member,omitempty"`
	Kind   Kind         `json:"event"`
	Cause  policy.Cause `json:"cause,omitempty"`
	// Reason goes on from the server's name.
	Reason string `json:"reason"`
	// WorstLag is that of a server that was out for its lag. A Report gives it, and how long the server was Out, with the ejection too.
	WorstLag policy.Seconds `json:"worst_lag_seconds,omitempty"`
	Out      policy.Seconds `json:"out_seconds,omitempty"`
	// Unseen is true if the ejection ended while no probe ran. It then ended by At, and Out is the most that it can have lasted.
	Unseen bool `json:"unseen,omitempty"`
}

// Story is the Reason of a Report's event, with what came of an ejection.
func (e Event) Story() string {
	out := text.Span(time.Duration(float64(e.Out) * float64(time.Second)).Round(100 * time.Millisecond))
	switch {
	case e.Kind != Ejected:
		return e.Reason
	case e.Unseen:
		return e.Reason + ", and was out for at most " + out
	case e.WorstLag > 0 && e.Cause == standing.Lagging:
		return fmt.Sprintf("fell up to %v behind, and was out for %s", e.WorstLag, out)
	case e.WorstLag > 0:
		return fmt.Sprintf("%s. It was out for %s, and up to %v behind", e.Reason, out, e.WorstLag)
	case e.Out > 0:
		return e.Reason + ", and was out for " + out
	case e.Cause == standing.Lagging:
		return "fell behind, and no return is recorded yet"
	}
	return e.Reason
}

// EndsEjection reports whether a server that was ejected is no longer out for that reason.
func (e Event) EndsEjection() bool {
	return e.Kind == Returned || e.Kind == Left || e.Kind == Undrained
}

// withOutcomes returns the events with each ejection told what ended it.
func withOutcomes(events []Event) []Event {
	events = slices.Clone(events)
	ejected := map[string]*Event{}
	for i, e := range events {
		switch open := ejected[e.Server]; {
		case e.Kind == Ejected:
			ejected[e.Server] = &events[i]
		case open != nil && e.EndsEjection():
			open.Out, open.WorstLag, open.Unseen = policy.Seconds(e.At.Sub(open.At).Seconds()), e.WorstLag, e.Unseen
			delete(ejected, e.Server)
		}
	}
	return events
}

// Label names the event's server for people.
func (e Event) Label() string { return text.Label(e.Server, e.Member) }

// Log writes the event's line.
func (e Event) Log(log *slog.Logger, shard string) {
	level := slog.LevelInfo
	if e.Kind == Ejected || e.Kind == Closed {
		level = slog.LevelWarn
	}
	log.Log(context.Background(), level, "server "+string(e.Kind), "shard", shard, "server", e.Label(), "reason", e.Reason, "cause", e.Cause)
}

// isGone takes a row that may be nil.
func isGone(s *steer.Server) bool { return s == nil || s.Cause == standing.Left }

// Changes returns what happened between one table and the next, and how many pauses began. Either may be nil.
func Changes(before, after *steer.Table, at time.Time) (events []Event, pauses int) {
	if before == nil || after == nil || len(before.Servers) == 0 || len(after.Servers) == 0 {
		return nil, 0
	}
	for _, s := range after.Servers {
		note := func(kind Kind, cause standing.Cause, reason string) {
			events = append(events, eventOf(s, kind, cause, reason, at))
		}
		known := before.Find(s.Name)
		was := *cmp.Or(known, &steer.Server{})
		if s.Primary && !was.Primary {
			note(Promoted, s.Cause, "has become the primary"+inPlaceOf(before))
		}
		switch {
		case isGone(known) && !isGone(&s):
			note(Joined, s.Cause, "has joined the cluster")
		case isGone(&s) && !isGone(known):
			note(Left, s.Cause, standing.Left.Words())
		case isGone(&s), s.Drained && was.Drained: // what becomes of a drained server is the operator's doing
		case s.Out() && !was.Out() && s.Cause == standing.CaughtUp:
			note(Ejected, s.Cause, "was behind for a moment") // which was over before it was published
		case s.Out() && !was.Out():
			note(Ejected, s.Cause, s.Reason())
		case was.State == standing.Ejected && (s.State == standing.Serving || s.State == standing.Paused):
			note(Returned, standing.CaughtUp, "has caught up")
		case was.Out() && !s.Out():
			note(Returned, s.Cause, "can be used again")
		}
		if s.Drained && !was.Drained {
			note(Drained, cmp.Or(s.Cause, standing.Drained), "is drained, and gets no reads")
		} else if was.Drained && !s.Drained && !isGone(&s) {
			note(Undrained, s.Cause, "is no longer drained")
		}
		if s.Closed != "" && was.Closed == "" && !s.Drained {
			note(Closed, s.Closed, s.Closed.Words())
		} else if was.Closed != "" && s.Closed == "" && !s.Drained && !s.Out() {
			note(Reopened, s.Cause, "takes new connections again")
		}
		if s.FullyPaused() && !was.FullyPaused() && !was.Out() {
			pauses++
		}
	}
	for _, was := range before.Servers {
		if after.Find(was.Name) == nil && !isGone(&was) {
			events = append(events, eventOf(was, Left, standing.Left, "is no longer among the servers", at))
		}
	}
	return events, pauses
}

// Missed returns what a probe's first table shows to have happened since the book ended: ejections, and the ends of the book's own.
func (b *Book) Missed(first *steer.Table, at time.Time) (events []Event) {
	for _, s := range first.Servers {
		if s.State == standing.Ejected && !s.Drained && lastEjectionOrReturn(b.events, s.Name).Kind != Ejected {
			events = append(events, eventOf(s, Ejected, s.Cause, s.Reason(), at))
		}
	}
	for _, e := range b.events {
		if e.Kind != Ejected || lastEjectionOrReturn(b.events, e.Server) != e {
			continue
		}
		end := Event{At: at.UTC().Truncate(time.Millisecond), Server: e.Server, Member: e.Member, Unseen: true}
		switch s := first.Find(e.Server); {
		case isGone(s):
			end.Kind, end.Cause, end.Reason = Left, standing.Left, "left while freshd was not watching"
		case s.Out():
			continue
		default:
			end.Kind, end.Reason = Returned, "came back while freshd was not watching"
		}
		events = append(events, end)
	}
	return events
}

func eventOf(s steer.Server, kind Kind, cause standing.Cause, reason string, at time.Time) Event {
	return Event{At: at.UTC().Truncate(time.Millisecond), Server: s.Name, Member: s.Member, Kind: kind, Cause: cause, Reason: text.ClipTo(reason, 200)}
}

func inPlaceOf(before *steer.Table) string {
	for _, s := range before.Servers {
		if s.Primary {
			return " in place of " + s.Label()
		}
	}
	return ""
}

// joined returns the events that another probe had stored by some time, and then one's own since.
// Two probes see an ejection or a return a moment apart, so those count only where they tell something new.
func joined(stored, own []Event, written time.Time) []Event {
	const moment = 2 * time.Second
	all := slices.Clone(stored)
	for _, e := range own {
		isNew := e.At.After(written)
		if (e.Kind == Ejected || e.Kind == Returned) && written.Sub(e.At) < moment {
			last := lastEjectionOrReturn(all, e.Server)
			isNew = e.At.After(last.At) && e.Kind != last.Kind
		}
		if isNew {
			all = append(all, e)
		}
	}
	return all
}

// lastEjectionOrReturn takes a server with neither to have returned long ago.
func lastEjectionOrReturn(events []Event, server string) Event {
	for _, e := range slices.Backward(events) {
		if e.Server == server && e.Kind == Ejected {
			return e
		} else if e.Server == server && e.EndsEjection() {
			return Event{At: e.At, Kind: Returned}
		}
	}
	return Event{Kind: Returned}
}
