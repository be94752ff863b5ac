package counting

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// How far a daemon's promises may reach past the end of a server's absence.
const (
	// PollGrace is for an absence that polls show. No promise goes further past the last poll that showed it.
	PollGrace = 150 * time.Millisecond
	// PlanGrace is for one that etcd states. Within it every daemon has read a change, or has found that it cannot read etcd.
	PlanGrace = 4 * time.Second
)

// Debt is the promises that some daemon may have made without a server. The zero Debt is none.
type Debt struct {
	// grace is that of the absence that may be going on, or 0.
	grace time.Duration
	// due is the watermark that passes them all.
	due clock.Instant
}

// Due returns the debt of a server that was left out until a moment.
func Due(until clock.Instant) Debt { return Debt{due: until} }

// Proof is what can be shown of a server's data.
type Proof struct {
	// Watermark is clock.LongAgo if nothing can.
	Watermark clock.Instant
	// SeemsFresh is true if nothing else speaks against its data.
	SeemsFresh bool
	// Furthest is the furthest that any promise can reach. It stands still while this daemon makes
	// no heartbeats. Another's may go on, so it is enough only for a server that SeemsFresh.
	Furthest clock.Instant
}

// Next takes the grace under which some daemon may be leaving the server out now, which is 0 if none may.
func (d Debt) Next(grace time.Duration, p Proof, now clock.Instant) Debt {
	// An absence that has ended since the last look may have lasted until now.
	if longest := max(grace, d.grace); longest > 0 {
		d.due = max(d.due, now.Add(longest))
	}
	d.grace = grace
	switch {
	case grace > 0:
		return d
	case p.Watermark >= d.due, p.Watermark >= p.Furthest && p.SeemsFresh:
		return Debt{}
	// It could never pay, and nothing is promised while it counts.
	case p.Watermark == clock.LongAgo && p.SeemsFresh && now > d.due:
		return Debt{}
	}
	return d
}

// Owed reports whether the server must go without a weight.
func (d Debt) Owed() bool { return d != Debt{} }

// Growing reports whether it may still be left out.
func (d Debt) Growing() bool { return d.grace > 0 }
