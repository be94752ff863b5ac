// Package session keeps, for each shard, the furthest position that one user has written or seen.
package session

import (
	"slices"
	"sync"
	"time"
)

// mostShards is how many a session remembers. Beyond that it forgets the one that it has left longest.
const mostShards = 64

// Session is safe for concurrent use. The zero Session is a new one.
type Session struct {
	mu sync.Mutex
	// entries has the one that was last changed at its end.
	entries []entry
	// forgetful is true if it may have used a shard for which it has no entry.
	forgetful bool
	// changes counts those made in this process.
	changes uint64
	// open are the answers that are being read. How far their data reaches is known only when they end.
	open []openAnswer
}

type openAnswer struct {
	shard  ID
	server string
}

type entry struct {
	shard    ID
	wrote    time.Time
	position Position
	// changed is the session's count of changes at the last of this one's.
	changed uint64
}

// Need is what a server must have before a session may read it.
type Need struct {
	// Nothing is true if the session has not used the shard. Otherwise, a Position that is not known leaves only the primary.
	Nothing bool
	Position
	// Wrote is when the session last used the primary, by the clock of whichever host did. It is only a hint.
	Wrote time.Time
	// Only names the one replica that may be read, while the session has an answer open there.
	Only string

	asOf uint64
}

// Need returns that on a shard.
func (s *Session) Need(shard ID) Need {
	s.mu.Lock()
	defer s.mu.Unlock()
	need := Need{Nothing: !s.forgetful, asOf: s.changes}
	if i := s.find(shard); i >= 0 {
		need = Need{Position: s.entries[i].position, Wrote: s.entries[i].wrote, asOf: s.changes}
	}
	for _, a := range s.open {
		switch {
		case a.shard != shard:
		case need.Only == "" || need.Only == a.server:
			need.Only = a.server
		default: // either server may be ahead of the other
			return Need{asOf: s.changes}
		}
	}
	return need
}

// Opened notes an answer from a server. Closed must follow, once the session has been told what it saw.
func (s *Session) Opened(shard ID, server string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open = append(s.open, openAnswer{shard, server})
}

// Closed ends one such answer.
func (s *Session) Closed(shard ID, server string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.open, openAnswer{shard, server}); i >= 0 {
		s.open = slices.Delete(s.open, i, i+1)
	}
}

func (s *Session) find(shard ID) int {
	return slices.IndexFunc(s.entries, func(e entry) bool { return e.shard == shard })
}

// SawReplica notes how far the data reached that a replica has shown.
func (s *Session) SawReplica(shard ID, p Position) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, had := s.take(shard)
	if had || s.forgetful {
		p = furthest(e.position, p)
	}
	e.position = p
	s.put(e)
}

// SawPrimary notes the primary's position, which was asked for after a Need. That covers all that the session
// had then, so it mends a position that is unknown, forged, or of an earlier history.
func (s *Session) SawPrimary(shard ID, before Need, p Position, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, _ := s.take(shard)
	if e.changed > before.asOf {
		p = furthest(e.position, p)
	}
	e.position, e.wrote = p, now
	s.put(e)
}

// Forget is for a write to a shard that cannot be named. Each shard's next read goes to its primary.
func (s *Session) Forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changes++
	s.forgetful = true
	for i := range s.entries {
		s.entries[i].position, s.entries[i].changed = Position{}, s.changes
	}
}

// furthest is not known unless both are, in one history.
func furthest(a, b Position) Position {
	if !a.Known() || !b.Known() || a.History != b.History {
		return Position{}
	}
	return Position{a.History, a.Reach.With(b.Reach)}
}

func (s *Session) take(shard ID) (e entry, had bool) {
	i := s.find(shard)
	if i < 0 {
		return entry{shard: shard}, false
	}
	e = s.entries[i]
	s.entries = slices.Delete(s.entries, i, i+1)
	return e, true
}

func (s *Session) put(e entry) {
	s.changes++
	e.changed = s.changes
	if len(s.entries) == mostShards {
		s.entries, s.forgetful = slices.Delete(s.entries, 0, 1), true
	}
	s.entries = append(s.entries, e)
}
