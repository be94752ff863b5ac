package shard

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

// logins is what a new client last met at each server.
type logins struct {
	byAddress map[string]*login
	// planned is when the last round was asked for.
	planned clock.Instant
}

type login struct {
	out bool
	store.Fault
	// sent is when the last was tried. The first of the present failures was tried at failing, and ended at failed.
	sent, failing, failed clock.Instant
	// full is when it last had no free slot.
	full clock.Instant
}

// due returns the servers at which to log in again now. One that is silent is being tried anyway.
func (l *logins) due(servers []*topology.Server, surveyEvery time.Duration, now clock.Instant) (addresses []string) {
	if now.Sub(l.planned) < max(time.Second, surveysPerLogin*surveyEvery) {
		return nil
	}
	known := map[string]*login{}
	for _, s := range servers {
		last := cmp.Or(l.byAddress[s.Address], &login{full: clock.LongAgo})
		known[s.Address] = last
		if s.Err == nil && s.NoSlot { // a privileged login gets in regardless
			last.full = now
		}
		if !last.out && !s.Is(store.Silent) {
			last.out = true
			addresses = append(addresses, s.Address)
		}
	}
	l.byAddress, l.planned = known, now
	return addresses
}

// hear takes what came of one. It reports whether that differs from the last.
func (l *logins) hear(e renewed) (news bool) {
	last := l.byAddress[e.address]
	if last == nil {
		return false
	}
	// A name that freshd cannot look up says nothing of the server.
	if _, unresolved := errors.AsType[*net.DNSError](e.Err); unresolved {
		e.Cause = store.Denied
	}
	news = (e.Err == nil) != (last.Err == nil) || e.Cause != last.Cause
	if news {
		last.failing, last.failed = e.sent, e.received
	}
	last.out, last.Fault, last.sent = false, e.Fault, e.sent
	if e.Is(store.Full) {
		last.full = e.received
	}
	return news
}

// forget is for a server that has been logged in to in the ordinary way, after it had no session.
// A refusal stands until the next renewal, since it may have been an old session that answered.
func (l *logins) forget(address string) {
	if last := l.byAddress[address]; last != nil && !last.Is(store.Denied) {
		last.Fault = store.Fault{}
	}
}

// failure returns the error of a server's last login, or nil.
func (l *logins) failure(address string) error {
	if last := l.byAddress[address]; last != nil {
		return last.Err
	}
	return nil
}

// facts takes a server that may be nil.
func (l *logins) facts(s *topology.Server, now clock.Instant) (facts standing.Login) {
	if s == nil || l.byAddress[s.Address] == nil {
		return facts
	}
	last := l.byAddress[s.Address]
	facts.Trouble = troubleOf(last.Fault)
	// The slots that its reads have just given up would be taken again at once.
	if last.Err == nil && s.Crowded && now.Sub(last.full) < crowdedFor {
		facts.Trouble = standing.NoFreeSlot
	}
	if facts.Trouble == standing.NoAnswer && s.Err == nil && s.Asked > last.failed {
		for _, other := range l.byAddress {
			facts.Alone = facts.Alone || other.Err == nil && other.sent >= last.failing.Add(-time.Second)
		}
	}
	return facts
}
