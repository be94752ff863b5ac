package lag

import (
	"sort"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// streamLength bounds the positions that a Stream remembers.
const streamLength = 256

// Stream is how far the primary's own changes had come at each survey. It tells
// a replica's lag, to within one survey, where no heartbeat can. The zero Stream is empty.
type Stream struct {
	name  string
	marks []mark
}

type mark struct {
	reached store.Position
	at      clock.Instant
}

// Name returns the store's name for it.
func (s *Stream) Name() string { return s.name }

// Begin starts it afresh, as for another primary.
func (s *Stream) Begin(name string) { s.name, s.marks = name, nil }

// Note takes a position that some server had reached by a moment.
func (s *Stream) Note(reached store.Position, at clock.Instant) {
	if n := len(s.marks); n > 0 && reached <= s.marks[n-1].reached {
		return
	}
	if len(s.marks) == streamLength { // thin the older half
		kept := s.marks[:0]
		for i, m := range s.marks {
			if i%2 == 0 || i >= streamLength/2 {
				kept = append(kept, m)
			}
		}
		s.marks = kept
	}
	s.marks = append(s.marks, mark{reached, at})
}

// Covers reports whether a position is no older than what has been noted. One that is may be of any age.
func (s *Stream) Covers(reached store.Position) bool {
	return len(s.marks) > 0 && reached >= s.marks[0].reached
}

// Behind returns the least lag of a replica that had come so far at a moment. It is false while nothing has been noted.
func (s *Stream) Behind(reached store.Position, at clock.Instant) (time.Duration, bool) {
	lacked := sort.Search(len(s.marks), func(i int) bool { return s.marks[i].reached > reached })
	if lacked == len(s.marks) {
		return 0, lacked > 0
	}
	return max(0, at.Sub(s.marks[lacked].at)), true
}
