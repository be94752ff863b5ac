package standing

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// ReturnGrace is how far a daemon's horizon may reach past its last sight of an ejected server that it leaves out.
const ReturnGrace = 150 * time.Millisecond

// debt is what a replica that some daemon may have left out of its horizon must show before it takes reads.
type debt struct {
	owed bool
	// due is the watermark to reach. It is set once the replica is back within eject_after.
	due    clock.Instant
	hasDue bool
}

// Ejectable reports whether a lag is past eject_after.
func (l Limits) Ejectable(lag time.Duration) bool { return l.EjectAfter > 0 && lag > l.EjectAfter }

// Pausable reports whether a lag is so far past a server's usual one that it is paused.
func (l Limits) Pausable(lag, usual time.Duration) bool {
	return l.PauseAfter > 0 && lag-usual > l.PauseAfter
}

// afterProgress is for a replica that is within eject_after. With no heartbeats, no horizon is moving either.
func (d debt) afterProgress(f Facts, now clock.Instant) debt {
	switch {
	case !d.owed:
	case !f.Shard.Beating || !f.Shard.Promising || d.hasDue && f.Progress.Watermark >= d.due:
		return debt{}
	case !d.hasDue:
		d.due, d.hasDue = now.Add(ReturnGrace), true
	}
	return d
}
