package probe

import (
	"slices"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

func (m *machine) label(address string) string {
	return policy.Server{Name: address, Member: m.memberName(address)}.Label()
}

// warnings says what is amiss. Each is the same for as long as its trouble is.
func (m *machine) warnings(now clock.Instant) []string {
	warnings := slices.Clone(m.cluster.warnings)
	if primary := m.cluster.primary.address; m.roster.excluded[primary] || m.drained(primary) {
		warnings = append(warnings, "The primary is kept out of reads, so it has no weight. The read size still assumes that reads reach it, and its real ages will be higher.")
	}
	for _, r := range m.replicas {
		if r.contact.state == unmeasured {
			warnings = append(warnings, m.whyHidden(r))
		} else if trouble := m.troubleOf(r, now); trouble != "" {
			warnings = append(warnings, m.label(r.address)+" "+trouble+".")
		}
	}
	if len(m.counted()) == 0 {
		warnings = append(warnings, "The primary has no replica to measure, so figures for a larger shard assume no lag.")
	}
	if now.Sub(m.evicted) < m.warmUp() {
		warnings = append(warnings, "The heartbeat has vanished from the primary, as when a store evicts keys. Such heartbeats are not timed.")
	}
	if m.pace.stride > 1 {
		warnings = append(warnings, "The probe has slowed its heartbeats to keep up, so it notices a stall later and observes no reads. Give freshd more CPU or fewer shards.")
	}
	if tooLate(m.lateness(now.Add(-2*m.warmUp()))) || now.Sub(m.pace.longHeldUp) < 2*m.warmUp() {
		warnings = append(warnings, "The probe is running late, and discards the timings that this spoils. Give freshd more CPU or fewer shards, or run it nearer the store.")
	}
	return warnings
}

func (m *machine) whyHidden(r *replica) string {
	meanwhile := "Meanwhile it keeps its weight, unmeasured."
	if r.freshness.state != current {
		meanwhile = "Meanwhile it gets no weight."
	}
	if r.contact.Cause == store.Denied {
		return "freshd cannot use " + m.label(r.address) + ": " + text.ClipTo(text.Cause(r.contact.Err), 220) + ". Let freshd in there, or name it under exclude. " + meanwhile
	}
	return "freshd cannot reach " + m.label(r.address) + ", which seems still to replicate. Mend freshd's path to it. " + meanwhile
}

// troubleOf goes on from the replica's name, and is empty if it has none.
func (m *machine) troubleOf(r *replica, now clock.Instant) string {
	watched, stopped := now.Sub(r.timedFrom) >= m.warmUp(), r.progress.lacked >= m.warmUp() && now.Sub(r.progress.advanced) >= m.warmUp()
	switch s := m.roster.servers[r.address]; {
	case r.contact.state == unavailable:
		return "cannot be used and is not counted: " + text.Cause(r.contact.Err)
	case s != nil && s.Is(store.Denied) && r.contact.state == answering:
		return "is measured, but will not describe itself: " + text.Cause(s.Err)
	case r.freshness.state == warming && !watched && r.joined > m.began:
		return "has joined and is not measured yet"
	case !watched || r.progress.lacked == 0:
		return ""
	case !r.progress.proven && m.presentLag(r, now) == neverFresh:
		return "answers but has stopped applying writes, or is far behind. It has shown no heartbeat, and counts as never fresh"
	case !r.progress.proven:
		return "answers but has stopped applying writes, or is far behind. It has shown no heartbeat, and counts as being as stale as the store says"
	case stopped:
		return "answers but has stopped applying writes, and counts as ever more stale"
	}
	return ""
}
