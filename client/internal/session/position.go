package session

import (
	"hash/crc32"
	"slices"
)

// Mark is how far data reaches in one stream of writes. Only MariaDB has more than stream 0.
type Mark struct {
	Stream uint32
	At     uint64
}

// Reach has a Mark for each stream. It is empty if it is not known, and is never modified.
type Reach []Mark

// At returns the Reach of a store with one stream.
func At(position uint64) Reach { return Reach{{At: position}} }

// Covers reports whether data that reaches so far holds all of some other data.
func (r Reach) Covers(other Reach) bool {
	for _, needed := range other {
		if !slices.ContainsFunc(r, func(m Mark) bool { return m.Stream == needed.Stream && m.At >= needed.At }) {
			return false
		}
	}
	return true
}

// With returns the least Reach that covers both.
func (r Reach) With(other Reach) Reach {
	both := slices.Clone(r)
	for _, m := range other {
		if i := slices.IndexFunc(both, func(own Mark) bool { return own.Stream == m.Stream }); i >= 0 {
			both[i].At = max(both[i].At, m.At)
		} else {
			both = append(both, m)
		}
	}
	return both
}

// ID stands for the name of a shard or a history, so that a session's text is short and gives neither away.
type ID uint32

// IDOf returns a name's.
func IDOf(name string) ID { return ID(crc32.ChecksumIEEE([]byte(name))) }

// Position is a Reach in one history. Positions of two histories say nothing of each other. The zero Position is not known.
type Position struct {
	History ID
	Reach   Reach
}

// Known reports whether it is.
func (p Position) Known() bool { return len(p.Reach) > 0 }
