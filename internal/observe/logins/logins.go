// Package logins follows what a new client meets at each server, while older sessions may go on working. It does no I/O.
package logins

import (
	"cmp"
	"errors"
	"net"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// surveysPerLogin is at every how many surveys the sessions are renewed.
const surveysPerLogin = 3

// crowdedFor is the longest that a server which was full counts as that after logins succeed again, while most of its slots stay taken.
const crowdedFor = time.Minute

// Attempt is one fresh login.
type Attempt struct {
	Address string
	store.Fault
	Sent, Received clock.Instant
}

// Log holds the last attempt at each server. The zero Log is empty.
type Log struct {
	doors map[string]*door
	// planned is when the last round was asked for.
	planned clock.Instant
}

// door is one server's.
type door struct {
	// out is true while an attempt has not been answered.
	out  bool
	last Attempt
	// unanswered is the first attempt of a run that got no answer, until that is put down to the server or to freshd's path.
	unanswered *Attempt
	// closed is why no new client gets in. Only a login that the server answers lifts it.
	closed standing.Cause
	// full is when it last had no free slot.
	full clock.Instant
}

// Due returns the servers at which to log in again now. One that is silent is being tried anyway.
func (l *Log) Due(servers []*topology.Server, surveyEvery time.Duration, now clock.Instant) (addresses []string) {
	isRound := now.Sub(l.planned) >= max(time.Second, surveysPerLogin*surveyEvery)
	if isRound {
		l.planned = now
	}
	known := map[string]*door{}
	for _, s := range servers {
		d := cmp.Or(l.doors[s.Address], &door{full: clock.LongAgo})
		known[s.Address] = d
		if s.Err == nil && s.NoSlot { // a privileged login gets in regardless
			d.full = now
		}
		if (isRound || s.Unsettled() && now.Sub(d.last.Sent) >= time.Second) && !d.out && !s.Is(store.Silent) {
			d.out = true
			addresses = append(addresses, s.Address)
		}
	}
	l.doors = known
	return addresses
}

// Hear takes what came of an attempt. It reports whether that differs from the last.
func (l *Log) Hear(a Attempt) (news bool) {
	d := l.doors[a.Address]
	if d == nil {
		return false
	}
	// A name that freshd cannot look up says nothing of the server.
	if _, unresolved := errors.AsType[*net.DNSError](a.Err); unresolved {
		a.Cause = store.Denied
	}
	news = (a.Err == nil) != (d.last.Err == nil) || a.Cause != d.last.Cause
	d.out, d.last = false, a
	if a.Is(store.Silent) {
		d.unanswered = cmp.Or(d.unanswered, &a)
		return news
	}
	d.unanswered, d.closed = nil, ""
	l.Met(a.Address, a.Fault, a.Received)
	return news
}

// Met takes the fault of any call, which may have had to log in.
func (l *Log) Met(address string, fault store.Fault, now clock.Instant) {
	switch d := l.doors[address]; {
	case d == nil:
	case fault.Is(store.Closing):
		d.closed = standing.RefusesLogins
	case fault.Is(store.Full):
		d.closed, d.full = standing.NoFreeSlot, now
	}
}

// AnswersAgain is for a server whose calls had been failing. That explains a login which got no
// answer, but an old session may be what answered now. It reports whether to log in at once, to find out.
func (l *Log) AnswersAgain(address string) (logIn bool) {
	d := l.doors[address]
	if d == nil {
		return false
	}
	d.unanswered = nil
	if d.out || d.closed == "" {
		return false
	}
	d.out = true
	return true
}

// Review closes each server that has left a login unanswered, although an older session has answered since and another server answers logins.
func (l *Log) Review(servers []*topology.Server) {
	for _, s := range servers {
		d := l.doors[s.Address]
		if d != nil && d.unanswered != nil && s.Err == nil && s.Asked > d.unanswered.Received && l.answeredSince(d.unanswered.Sent.Add(-time.Second)) {
			d.closed = standing.LoginHangs
		}
	}
}

func (l *Log) answeredSince(at clock.Instant) bool {
	for _, d := range l.doors {
		if d.last.Address != "" && !d.last.Is(store.Silent) && d.last.Sent >= at {
			return true
		}
	}
	return false
}

// Failure returns the error of a server's last attempt, or nil.
func (l *Log) Failure(address string) error {
	if d := l.doors[address]; d != nil {
		return d.last.Err
	}
	return nil
}

// Trouble returns what keeps a new client out of a server, or freshd alone. The server may be nil.
func (l *Log) Trouble(s *topology.Server, now clock.Instant) standing.Cause {
	if s == nil {
		return ""
	}
	switch d := l.doors[s.Address]; {
	case d == nil:
		return ""
	case d.closed != "":
		return d.closed
	case d.last.Is(store.Denied):
		return standing.LoginRefused
	// The slots that its reads have just given up would be taken again at once.
	case s.Crowded && now.Sub(d.full) < crowdedFor:
		return standing.NoFreeSlot
	}
	return ""
}
