package observe

import (
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/counting"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// Replica is one follower of the primary.
type Replica struct {
	*lag.Follower
	Address string
	// Standing is this daemon's own, from the last table.
	Standing standing.Standing
	// Measured are the last delays that were measured, and stand while it cannot be.
	Measured []time.Duration

	// vouched is true if the other servers showed that it lives, when they were asked at vouchedAt.
	vouched   bool
	vouchedAt clock.Instant
	// identity is the server's, as of the last survey that it answered.
	identity string
	// report is what its source told the last survey if it did not answer that itself, and position the lag by either.
	report   topology.Report
	position standing.Position
	// inheritedLag is the one that the last probe gave it.
	inheritedLag time.Duration
}

func (w *Watch) addReplica(address string, now clock.Instant) *Replica {
	r := &Replica{Follower: w.Heart.Follow(address, now), Address: address, Standing: standing.New(now), vouchedAt: clock.LongAgo}
	w.Replicas = append(w.Replicas, r)
	slices.SortFunc(w.Replicas, func(a, b *Replica) int { return strings.Compare(a.Address, b.Address) })
	return r
}

// watch has the replica looked at just as its lag would change its standing.
func (r *Replica) watch(limits standing.Limits) lag.Watch {
	return lag.Watch{Marks: limits.Marks(r.Usual()), Timeout: max(store.CallTimeout, limits.Silence()), Gap: counting.PollGrace}
}

// noteIdentity finds out that the server has restarted, or that its name leads to another.
func (r *Replica) noteIdentity(s *topology.Server) {
	if r.identity != "" && s.Identity != r.identity && !s.Balanced() {
		r.Forget()
	}
	r.identity = s.Identity
}

func (r *Replica) expectBeat() {
	claimed := r.Standing.Lag
	if claimed == standing.NeverFresh {
		claimed = 0
	}
	r.Expect(claimed)
}
