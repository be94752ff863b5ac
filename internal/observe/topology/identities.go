package topology

import (
	"maps"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

const (
	// scrutinisedFor is for how long each survey brings a new login, after an address has answered as a new server.
	scrutinisedFor = 6 * time.Second
	// balancedFor is for how long such logins must meet one server, before an address that balanced counts as that server's.
	balancedFor = 30 * time.Second
)

// identities are the servers that have answered at one address. A restart or a name
// that has moved brings a new one. Only a balancer brings back one that had gone.
type identities struct {
	// last holds when each last answered.
	last map[string]clock.Instant
	// changed is when the answer last differed from the one before.
	changed  clock.Instant
	balanced bool
}

// hear takes an answer, and the identity in the one before.
func (ids *identities) hear(identity, before string, now clock.Instant) {
	if ids.last == nil {
		ids.last = map[string]clock.Instant{}
	}
	maps.DeleteFunc(ids.last, func(_ string, at clock.Instant) bool { return now.Sub(at) > ForgetAfter })
	if _, returned := ids.last[identity]; identity != before {
		ids.changed, ids.balanced = now, ids.balanced || returned
	}
	ids.last[identity] = now
	ids.balanced = ids.balanced && now.Sub(ids.changed) < balancedFor
}

// Balanced reports whether several servers answer at the address.
func (s *Server) Balanced() bool { return s.identities.balanced }

// Unsettled reports whether more logins than usual are wanted, to find that out.
func (s *Server) Unsettled() bool {
	isNew := s.Identity != "" && !s.Primary && s.Answered.Sub(s.identities.changed) < scrutinisedFor
	return s.Err == nil && (isNew || s.Balanced())
}
