package measurement

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
)

// stall is a spell in which a replica was ejected.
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

// Stalls are the latest of a shard's. The zero Stalls has none.
type Stalls struct{ all []stall }

// Begin notes one that lasts.
func (s *Stalls) Begin(address string, from clock.Instant) {
	s.all = slices.DeleteFunc(s.all, func(old stall) bool { return old.over && from.Sub(old.to) > stallsKept })
	s.all = append(s.all[max(0, len(s.all)+1-maxStalls):], stall{address: address, from: from})
}

// End ends a server's, if it has one.
func (s *Stalls) End(address string, at clock.Instant) {
	for i, open := range s.all {
		if open.address == address && !open.over {
			s.all[i].to, s.all[i].over = at, true
		}
	}
}

// Inherit takes those of the last probe that are over.
func (s *Stalls) Inherit(stored []inputs.Stall, wall clock.Wall) {
	for _, old := range stored {
		if !old.To.IsZero() && len(s.all) < maxStalls {
			s.all = append(s.all, stall{old.Server, wall.Instant(old.From), wall.Instant(old.To), true})
		}
	}
}

// entries says which of the rounds, made at some moments, each stall covers.
func (s Stalls) entries(at []clock.Instant, t lag.Timing, wall clock.Wall) (entries []inputs.Stall) {
	for _, each := range s.all {
		entry := inputs.Stall{Server: each.address, From: wall.Time(each.from)}
		first, _ := slices.BinarySearch(at, each.from.Add(-t.Interval/2))
		end := len(at)
		if each.over {
			entry.To, entry.CountsUntil = wall.Time(each.to), wall.Time(each.to.Add(t.Window))
			end, _ = slices.BinarySearch(at, each.to)
		}
		entry.FirstRound, entry.Rounds = first, max(0, end-first)
		entries = append(entries, entry)
	}
	return entries
}

// lasting counts those that are not over.
func (s Stalls) lasting() (count float64) {
	for _, each := range s.all {
		if !each.over {
			count++
		}
	}
	return count
}
