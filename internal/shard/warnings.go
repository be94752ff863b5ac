package shard

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/delivered"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/policy"
)

func label(roster *topology.Roster, address string) string {
	return policy.Server{Name: address, Member: roster.Member(address)}.Label()
}

// warnings says what is amiss. Each is the same for as long as its trouble is.
func (m *machine) warnings(now clock.Instant) []string {
	warnings := slices.Clone(m.cluster.Warnings)
	if primary := m.cluster.Primary.Address; m.roster.Excluded(primary) || m.roster.Drained(primary) {
		warnings = append(warnings, "The primary is kept out of reads, so it has no weight. The read size still assumes that reads reach it, and its real ages will be higher.")
	}
	if primary := m.cluster.Primary.Address; m.primary.standing.State != standing.Unavailable {
		if login := whyNoLogin(label(m.roster, primary), m.primary.standing, m.logins.Failure(primary)); login != "" {
			warnings = append(warnings, login)
		}
	}
	if len(m.replicas) > 0 && m.shardFacts(now).AllFull && slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.standing.State != standing.Unavailable }) {
		warnings = append(warnings, "No replica has a free slot for a new connection. They keep their weights, as the primary would be next. Raise their limits, or open fewer connections.")
	}
	for _, r := range m.replicas {
		name := label(m.roster, r.address)
		if login := whyNoLogin(name, r.standing, m.logins.Failure(r.address)); login != "" {
			warnings = append(warnings, login)
		} else if r.standing.State != standing.Unavailable && !r.standing.Watched() {
			warnings = append(warnings, r.whyHidden(name))
		} else if trouble := r.trouble(m.roster.Server(r.address), m.began, m.WarmUp(), now); trouble != "" {
			warnings = append(warnings, name+" "+trouble+".")
		}
	}
	if len(m.counted()) == 0 {
		warnings = append(warnings, "The primary has no replica to measure, so figures for a larger shard assume no lag.")
	}
	if m.heart.Evicted(now) {
		warnings = append(warnings, "The heartbeat has vanished from the primary, as when a store evicts keys. Such heartbeats are not timed.")
	}
	if m.heart.Spacing() > m.Interval {
		warnings = append(warnings, "The probe has slowed its heartbeats to keep up, so it notices a stall later and observes no reads. Give freshd more CPU or fewer shards.")
	}
	if m.heart.RunningLate(followers(m.replicas), now) {
		warnings = append(warnings, "The probe is running late, and discards the timings that this spoils. Give freshd more CPU or fewer shards, or run it nearer the store.")
	}
	return warnings
}

// whyNoLogin is empty unless a new client, or freshd as one, cannot get in.
func whyNoLogin(name string, verdict standing.Standing, failure error) string {
	switch {
	case verdict.Closed != "":
		return name + " " + verdict.Closed.Words() + ", so it gets none. Those that are open stay."
	case verdict.Watched() && verdict.Unmeasured == standing.LoginRefused && failure != nil:
		return "freshd cannot use " + name + " for a new session: " + text.ClipTo(text.Cause(failure), 220) + ". It measures through an old one while that lasts. Let freshd in, or give it the new password and send SIGHUP."
	}
	return ""
}

func (r *replica) whyHidden(name string) string {
	meanwhile := "Meanwhile it keeps its weight, unmeasured."
	if r.standing.State != standing.Serving {
		meanwhile = "Meanwhile it gets no weight."
	}
	if r.standing.Unmeasured != standing.NoPath {
		return "freshd cannot use " + name + ": " + text.ClipTo(text.Cause(r.follower.Outage().Err), 220) + ". Let freshd in there, or name it under exclude. " + meanwhile
	}
	return "freshd cannot reach " + name + ", which seems still to replicate. Mend freshd's path to it. " + meanwhile
}

// trouble goes on from the replica's name, and is empty if it has none. s may be nil.
func (r *replica) trouble(s *topology.Server, began clock.Instant, warmUp time.Duration, now clock.Instant) string {
	p := r.follower.Progress()
	watched := now.Sub(r.follower.AnsweringSince()) >= warmUp
	switch {
	case r.standing.State == standing.Unavailable:
		return "cannot be used and is not counted: " + text.Cause(r.follower.Outage().Err)
	case s != nil && s.TurnedAway() && r.follower.Answers():
		return "is measured, but will not describe itself: " + text.Cause(s.Err)
	case r.standing.State == standing.Warming && !watched && r.follower.Joined() > began:
		return "has joined and is not measured yet"
	case !watched || p.Lacked == 0:
		return ""
	case !p.Proven && r.standing.Lag == standing.NeverFresh:
		return "answers but has stopped applying writes, or is far behind. It has shown no heartbeat, and counts as never fresh"
	case !p.Proven:
		return "answers but has stopped applying writes, or is far behind. It has shown no heartbeat, and counts as being as stale as the store says"
	case p.Lacked >= warmUp && now.Sub(p.Advanced) >= warmUp:
		return "answers but has stopped applying writes, and counts as ever more stale"
	}
	return ""
}

// habitWarnings names the replicas whose reads do not follow their weights.
func (m *machine) habitWarnings(now clock.Instant) (warnings []string) {
	for _, r := range m.replicas {
		switch m.ledger.Habit(r.address, now) {
		case delivered.Strays:
			warnings = append(warnings, label(m.roster, r.address)+" has served reads while it had no weight. Most likely a pool keeps its connections there; or else the balancer does not follow freshd, or clients go around it.")
		case delivered.Idles:
			warnings = append(warnings, label(m.roster, r.address)+" has a weight but serves no reads. Most likely the balancer has it drained or does not list it; or else a pool has no connection there.")
		case delivered.Follows:
		}
	}
	return warnings
}
