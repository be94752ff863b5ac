package standing

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// link remembers since when a replica has said that it does not replicate, while there were writes to miss.
type link struct {
	broken bool
	since  clock.Instant
}

func (s Standing) followLink(f Facts) link {
	switch {
	case !f.Claims.Unlinked || !s.missesWrites(f) || f.Claims.SaidAt < f.Shard.PrimaryStarted:
		return link{}
	case s.link.broken && s.link.since >= f.Shard.PrimaryStarted:
		return s.link
	}
	return link{broken: true, since: f.Claims.SaidAt}
}

// missesWrites is false for a replica that kept up until the primary died: the last writes may never have reached anyone.
func (s Standing) missesWrites(f Facts) bool {
	return f.Shard.PrimaryAlive || s.State == Ejected || s.Cause == Reconnecting
}

// cutOff reports whether a replica says that its link is broken, and no heartbeat says otherwise.
func (s Standing) cutOff(f Facts) bool {
	return s.link.broken && (!f.Shard.Beating || f.Progress.Reached <= s.link.since)
}

// presentLag returns how far behind a replica is. It rests on what the replica has
// answered, never on the clock alone, so a probe that is held up ejects nothing.
func (s Standing) presentLag(f Facts, limits Limits, now clock.Instant) time.Duration {
	p, missesWrites := f.Progress, s.missesWrites(f)
	lag := p.Arrival
	if missesWrites || p.Reached < f.Shard.Reached {
		lag = max(lag, p.Lacked)
	}
	// One that has not begun to follow a promoted primary also lacks what came before the first heartbeat.
	if missesWrites && p.Reached <= f.Shard.PrimaryStarted && p.Lacked > p.Usual+limits.PauseAfter {
		lag = max(lag, p.Lacked+f.Shard.Unseen)
	}
	if !p.Proven {
		lag = max(lag, f.Claims.Inherited)
		if overdue(f, limits, now) {
			lag = max(lag, claimedLag(f, limits))
		}
	}
	if !f.Shard.Beating && f.Position.Known && p.Proven && p.Lacked == 0 {
		lag = 0 // its last heartbeat may have come late, but that is over
	}
	if missesWrites && !f.Shard.Beating {
		lag = max(lag, f.Claims.Backlog, f.Position.Least)
	}
	if missesWrites && s.cutOff(f) {
		lag = max(lag, f.Shard.Surveyed.Sub(s.link.since))
	}
	return min(lag, NeverFresh)
}

// overdue reports whether a replica has had its time to show a first heartbeat.
// Old data is no fault while there has been nothing newer to copy.
func overdue(f Facts, limits Limits, now clock.Instant) bool {
	return f.Progress.Lacked >= limits.WarmUp/2 && now.Sub(f.Contact.Since) >= limits.WarmUp
}

// claimedLag is for a replica that has shown no heartbeat.
func claimedLag(f Facts, limits Limits) time.Duration {
	// A store that counts whole seconds may be one short. One that says less still is wrong.
	if age := f.Claims.Age; age > 0 && age >= f.Progress.Lacked-limits.WarmUp*2/5 {
		return age
	}
	return NeverFresh
}

// judgeLag is for a replica that answers.
func (s Standing) judgeLag(f Facts, limits Limits, now clock.Instant) Standing {
	if f.Progress.Lost && s.State != Warming {
		return s.awaitProof(limits, now)
	}
	s.Lag = s.presentLag(f, limits, now)
	s.Provisional = !f.Progress.Proven && !overdue(f, limits, now)
	cause := Lagging
	if s.cutOff(f) {
		cause = LinkDown
	}
	if limits.Ejectable(s.Lag) {
		if f.Shard.reconnecting(now) && (s.State == Serving || s.State == Paused) {
			return s.become(Paused, Reconnecting, now)
		}
		return s.become(Ejected, cause, now)
	}
	follows := f.Progress.Proven && cause != LinkDown
	switch {
	case s.State == Ejected && s.Cause != CaughtUp && follows:
		return s.become(Ejected, CaughtUp, now)
	case !s.mayServe(f, limits, follows, now):
		return s
	case limits.Pausable(s.Lag, f.Progress.Usual):
		return s.become(Paused, cause, now)
	}
	return s.become(Serving, "", now)
}

// awaitProof is for a replica whose data is of no known age. It may be empty.
func (s Standing) awaitProof(limits Limits, now clock.Instant) Standing {
	s.Lag = NeverFresh
	if s.State == Ejected || s.Cause == Restarted && now.Sub(s.Since) > limits.Silence() {
		return s.become(Ejected, Restarted, now)
	}
	return s.become(Paused, Restarted, now)
}

// mayServe reports whether a replica within eject_after has done what its state asks of it.
func (s Standing) mayServe(f Facts, limits Limits, follows bool, now clock.Instant) bool {
	switch s.State {
	case Warming:
		return follows && now.Sub(max(s.Since, f.Contact.Since)) >= limits.WarmUp
	case Paused:
		// Half of the way back, or a lag that hovers at the limit would change the weights at every heartbeat.
		return follows && s.Lag-f.Progress.Usual <= limits.PauseAfter/2
	case Ejected:
		// While the primary has all the reads, it need not wait.
		keptUp := !f.Shard.ReplicaServes || now.Sub(s.Since) >= limits.WarmUp/10
		return s.Cause == CaughtUp && keptUp
	default:
		return true
	}
}
