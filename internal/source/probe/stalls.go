package probe

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// stall is a spell in which a replica was behind.
type stall struct {
	address  string
	from, to clock.Instant
	over     bool
}

// The stalls that are remembered.
const (
	maxStalls  = 8
	stallsKept = time.Hour
)

func (m *machine) beginStall(address string, from clock.Instant) {
	m.stalls = slices.DeleteFunc(m.stalls, func(s stall) bool { return s.over && from.Sub(s.to) > stallsKept })
	m.stalls = append(m.stalls[max(0, len(m.stalls)+1-maxStalls):], stall{address: address, from: from})
}

// endStall dates the end from when the replica began to keep up, if it did.
func (m *machine) endStall(address string, was freshness, now clock.Instant) {
	if was.state == recovering {
		now = was.since
	}
	for i, s := range m.stalls {
		if s.address == address && !s.over {
			m.stalls[i].to, m.stalls[i].over = now, true
		}
	}
}
