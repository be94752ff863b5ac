// Package sessions follows whether the application has sessions on the servers that have no weight, and says when to list them. It does no I/O.
package sessions

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/steer/counting"
	"github.com/freshd/freshd/internal/store"
)

const (
	// Lists that fail, or find sessions, grow rarer, from one gap to the other, since a long one costs the server.
	shortestGap, longestGap = 100 * time.Millisecond, 2 * time.Second
	// refusalStands is for how long a server that will not list them is left alone. It may log each refusal.
	refusalStands = time.Minute
	// noiseRate is the reads a second that are put down to monitoring, where sessions cannot tell.
	noiseRate = 3
)

// List is what came of asking a server for the application's sessions.
type List struct {
	Address string
	Roles   []string
	Err     error
	Sent    clock.Instant
}

// Log holds the last list of each server. The zero Log is empty.
type Log struct{ servers map[string]*record }

type record struct {
	counting.Sessions
	// out is true while a list has not been answered, and tried is when the last was asked for.
	out   bool
	tried clock.Instant
	// found is when the present run of lists with sessions began.
	found clock.Instant
	// refusal is why they are Unlisted.
	refusal string

	// total is the most reads that it has been seen to have served, at counted. wasRead is true if that has risen since the last list.
	total   int64
	counted clock.Instant
	wasRead bool
}

// Survey takes the servers that a survey has asked, with their counts of reads.
func (l *Log) Survey(servers []*topology.Server) {
	known := map[string]*record{}
	for _, s := range servers {
		r := cmp.Or(l.servers[s.Address], &record{Sessions: counting.Sessions{Listed: clock.LongAgo}, tried: clock.LongAgo, counted: clock.LongAgo})
		r.count(s)
		known[s.Address] = r
	}
	l.servers = known
}

func (r *record) count(s *topology.Server) {
	// A probe's own reads may be counted a moment before the server counts them. A greater fall is a reset.
	const reset = 1000
	total, since := s.Reads-s.NotDemand, s.Answered.Sub(r.counted)
	switch {
	case s.Err != nil || s.Uncounted != "":
		r.Reads, r.counted = counting.Uncounted, clock.LongAgo
	case r.counted == clock.LongAgo || total < r.total-reset:
		r.Reads, r.total, r.counted = counting.Uncounted, total, s.Answered
	case since >= time.Second:
		r.Reads = counting.Idle
		if float64(total-r.total) > noiseRate*since.Seconds() {
			r.Reads = counting.Busy
		}
		r.wasRead = r.wasRead || total > r.total
		r.total, r.counted = max(r.total, total), s.Answered
	}
}

// Due reports whether to list the sessions of a replica that answers. steered is true if some server has a weight.
func (l *Log) Due(s *steer.Server, steered bool, now clock.Instant) bool {
	r := l.servers[s.Name]
	if r == nil || r.out || !r.due(s, steered, now) {
		return false
	}
	r.out, r.tried, r.wasRead = true, now, false
	return true
}

func gapAfter(inVain time.Duration) time.Duration { return min(max(inVain/4, shortestGap), longestGap) }

func (r *record) due(s *steer.Server, steered bool, now clock.Instant) bool {
	waited, gap := now.Sub(r.tried), shortestGap
	if r.Roles != "" {
		gap = gapAfter(now.Sub(r.found))
	}
	switch reason := s.Count.Reason; {
	case r.tried == clock.LongAgo: // so that a missing grant is named before it is needed
		return true
	case r.Unlisted:
		return waited >= refusalStands || reason == counting.Lingering && r.tried < s.Count.Since
	case reason == counting.Unchecked:
		return waited >= gapAfter(now.Sub(s.Count.Since))
	case reason == counting.InUse:
		return waited >= gap
	}
	// Whose are the reads that no weight explains?
	return steered && s.Weight == 0 && r.wasRead && waited >= gap
}

// Hear takes what came of a list. One that failed leaves the last standing.
func (l *Log) Hear(list List) {
	r := l.servers[list.Address]
	if r == nil {
		return
	}
	r.out = false
	refusal, refused := errors.AsType[store.Unlistable](list.Err)
	if list.Err != nil && !refused {
		return
	}
	if r.Roles == "" {
		r.found = list.Sent
	}
	r.Listed, r.Roles, r.Unlisted, r.refusal = list.Sent, name(list.Roles), refused, string(refusal)
}

// name lists roles for people. Their names are the users' text.
func name(roles []string) string {
	var quoted []string
	for _, role := range slices.Compact(slices.Sorted(slices.Values(roles))) {
		quoted = append(quoted, text.Quote(role))
	}
	return text.ClipTo(strings.Join(quoted, ", "), 120)
}

// Of returns what is known of a server's sessions, and why they cannot be listed, if they cannot.
func (l *Log) Of(address string) (known counting.Sessions, refusal string) {
	if r := l.servers[address]; r != nil {
		return r.Sessions, r.refusal
	}
	return counting.Sessions{Unlisted: true}, ""
}

// Deserted returns when a server was last found with no session of the application. It is clock.LongAgo if it may have some.
func (l *Log) Deserted(address string) clock.Instant {
	if r := l.servers[address]; r != nil && !r.Unlisted && r.Roles == "" {
		return r.Listed
	}
	return clock.LongAgo
}
