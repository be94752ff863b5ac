package shard

import (
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// replica is one follower of the primary.
type replica struct {
	address  string
	follower *lag.Follower
	standing standing.Standing
	// vouched is true if the other servers showed that it lives, when they were asked at vouchedAt.
	vouched   bool
	vouchedAt clock.Instant
	// identity is the server's, as of the last survey that it answered.
	identity string
	// report is what its source told the last survey if it did not answer that itself, and position the lag by either.
	report   topology.Report
	position standing.Position
	// hasServed and wasBehind are as in standing.Facts.
	hasServed, wasBehind bool
	// inherited is the lag that the last probe gave it.
	inherited time.Duration
	// delays are the last that were measured, and stand while it cannot be.
	delays []time.Duration
}

func newReplica(address string, heart *lag.Heart, now clock.Instant) *replica {
	return &replica{address: address, follower: heart.Follow(address, now), standing: standing.New(now), vouchedAt: clock.LongAgo}
}

// withReplica keeps a list sorted.
func withReplica(replicas []*replica, r *replica) []*replica {
	replicas = append(replicas, r)
	slices.SortFunc(replicas, func(a, b *replica) int { return strings.Compare(a.address, b.address) })
	return replicas
}

func addresses(replicas []*replica) (all []string) {
	for _, r := range replicas {
		all = append(all, r.address)
	}
	return all
}

func followers(replicas []*replica) (all []*lag.Follower) {
	for _, r := range replicas {
		all = append(all, r.follower)
	}
	return all
}

// watch has the replica looked at just as its lag would change its standing.
func (r *replica) watch(limits standing.Limits) lag.Watch {
	return lag.Watch{Marks: limits.Marks(r.follower.Usual()), Timeout: max(store.CallTimeout, limits.Silence()), Gap: standing.ReturnGrace}
}

// noteIdentity finds out that the server has restarted, or that its name leads to another.
func (r *replica) noteIdentity(identity string) {
	if r.identity != "" && identity != r.identity {
		r.follower.Forget()
	}
	r.identity = identity
}

func (r *replica) expectBeat() {
	claimed := r.standing.Lag
	if claimed == standing.NeverFresh {
		claimed = 0
	}
	r.follower.Expect(claimed)
}

// reaction is how long a change of standing takes to reach a balancer that asks at once.
const reaction = 5 * time.Millisecond

// cutoff is the lag at which a replica that has a share stops getting reads: when a pause or an ejection takes hold.
func (m *machine) cutoff(r *replica) lag.Cutoff {
	marks := m.limits.Marks(r.follower.Usual())
	at := min(marks[0], marks[1])
	if at == 0 {
		return lag.Cutoff{}
	}
	return lag.Cutoff{At: at + reaction, Spread: m.ledger.TakesHold(len(m.replicas) + 1)}
}
