package history

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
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
}

// Story is the Reason of a Report's event, with what came of an ejection.
func (e Event) Story() string {
	out := text.Span(time.Duration(float64(e.Out) * float64(time.Second)).Round(100 * time.Millisecond))
	switch {
	case e.Kind != Ejected:
		return e.Reason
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
			open.Out, open.WorstLag = policy.Seconds(e.At.Sub(open.At).Seconds()), e.WorstLag
			delete(ejected, e.Server)
		}
	}
	return events
}

// Label names the event's server for people.
func (e Event) Label() string { return policy.Server{Name: e.Server, Member: e.Member}.Label() }

// Log writes the event's line.
func (e Event) Log(log *slog.Logger, shard string) {
	level := slog.LevelInfo
	if e.Kind == Ejected || e.Kind == Closed {
		level = slog.LevelWarn
	}
	log.Log(context.Background(), level, "server "+string(e.Kind), "shard", shard, "server", e.Label(), "reason", e.Reason, "cause", e.Cause)
}

func isOut(s policy.Server) bool { return s.State == policy.Behind || s.State == policy.Unavailable }

func isGone(s policy.Server) bool { return s.Name == "" || s.Cause == standing.Left }

// Changes returns what happened between one advice and the next, and how many pauses began.
func Changes(before, after *policy.Routing, at time.Time) (events []Event, pauses int) {
	if before == nil || after == nil || len(before.Servers) == 0 || len(after.Servers) == 0 {
		return nil, 0
	}
	note := func(s policy.Server, kind Kind, reason string) {
		events = append(events, Event{At: at.UTC().Truncate(time.Millisecond), Server: s.Name, Member: s.Member, Kind: kind, Cause: s.Cause, Reason: text.ClipTo(reason, 200)})
	}
	for _, s := range after.Servers {
		was := find(before, s.Name)
		if s.Primary && !was.Primary {
			note(s, Promoted, "has become the primary"+inPlaceOf(before))
		}
		switch {
		case isGone(was) && !isGone(s):
			note(s, Joined, "has joined the cluster")
		case isGone(s) && !isGone(was):
			note(s, Left, standing.Left.Words())
		case isGone(s), s.Drained && was.Drained: // what becomes of a drained server is the operator's doing
		case isOut(s) && !isOut(was) && s.Cause == standing.CaughtUp:
			note(s, Ejected, "was behind for a moment") // which was over before it was published
		case isOut(s) && !isOut(was):
			note(s, Ejected, s.Reason)
		case isOut(was) && s.State == policy.Serving && was.State == policy.Behind:
			s.Cause = standing.CaughtUp
			note(s, Returned, "has caught up")
		case isOut(was) && !isOut(s):
			note(s, Returned, "can be used again")
		}
		if s.Drained && !was.Drained {
			note(s, Drained, "is drained, and gets no reads")
		} else if was.Drained && !s.Drained && !isGone(s) {
			note(s, Undrained, "is no longer drained")
		}
		if s.Closed && !was.Closed && !s.Drained {
			note(s, Closed, s.Cause.Words())
		} else if was.Closed && !s.Closed && !s.Drained && !isOut(s) {
			note(s, Reopened, "takes new connections again")
		}
		if s.Paused && !was.Paused && !isOut(was) {
			pauses++
		}
	}
	for _, was := range before.Servers {
		if find(after, was.Name).Name == "" && !isGone(was) {
			was.Cause = standing.Left
			note(was, Left, "is no longer among the servers")
		}
	}
	return events, pauses
}

// find returns the zero Server if there is none of that name.
func find(r *policy.Routing, name string) policy.Server {
	if i := slices.IndexFunc(r.Servers, func(s policy.Server) bool { return s.Name == name }); i >= 0 {
		return r.Servers[i]
	}
	return policy.Server{}
}

func inPlaceOf(before *policy.Routing) string {
	for _, s := range before.Servers {
		if s.Primary {
			return " in place of " + s.Label()
		}
	}
	return ""
}
