package probe

import (
	"cmp"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

// shownLag is a replica's lag as it is published. It is held steady, as each change is a write.
type shownLag struct {
	lag, usual time.Duration
	// stalled is true if the replica applies nothing, so that its lag is the time since a moment.
	stalled bool
	since   clock.Instant
}

// show updates what is published of a replica's lag, and reports whether that has changed.
func (m *machine) show(r *replica, stateChanged bool, now clock.Instant) bool {
	was := r.shown
	if !r.freshness.isPaused() && !r.freshness.isOut() {
		r.shown = shownLag{}
		return r.shown != was
	}
	present := m.presentLag(r, now)
	slack := max(250*time.Millisecond, present/4)
	drifted := (present-was.lag).Abs() > slack || was.stalled && now.Sub(was.since)-present > slack+longestGap
	// The policy pauses by these figures, so they must go on saying so until it has caught up.
	stillPauses := !r.freshness.isPaused() || present > r.usual+m.advice.pauseAfter
	if r.contact.state == answering && (was.lag == 0 || (stateChanged || drifted) && stillPauses) {
		stalled := r.progress.proven && r.progress.lacked >= present && now.Sub(r.progress.advanced) > max(m.spacing(), present/2)
		r.shown = shownLag{max(present, time.Millisecond), r.usual, stalled, now.Add(-present)}
	}
	return r.shown != was
}

// live returns the servers' present states, the primary first. It is nil while none is known.
func (m *machine) live(now clock.Instant) *policy.Live {
	address := m.roster.primary.Address
	if address == "" || m.cluster.primary == nil && !m.inherited.hasServers {
		return nil
	}
	primary := m.liveServer(address, m.primaryContact)
	primary.Primary = true
	if m.roster.excluded[address] {
		primary.State, primary.Reason = policy.Unavailable, "is kept out of reads"
	}
	servers := []policy.LiveServer{primary}
	blind := m.failure(now) != nil && now.Sub(max(m.writer.succeeded, m.began)) > store.CallTimeout
	for _, r := range m.replicas {
		servers = append(servers, m.liveReplica(r, blind))
	}
	absent := m.cluster.absent
	if m.cluster.primary == nil {
		absent = m.inherited.absent
	}
	for _, a := range absent {
		servers = append(servers, policy.LiveServer{Name: a.address, Member: m.memberName(a.address), State: policy.Unavailable, Reason: a.why})
	}
	unused := slices.DeleteFunc(slices.Clone(m.roster.forgotten), func(address string) bool {
		return slices.ContainsFunc(servers, func(s policy.LiveServer) bool { return s.Name == address })
	})
	return &policy.Live{Servers: servers[:min(len(servers), maxServers)], Unused: unused, Delivered: m.ledger.shown}
}

func (m *machine) memberName(address string) string {
	return cmp.Or(m.roster.seeds.Members[address], m.reporting.members[address])
}

func (m *machine) liveServer(address string, c contact) policy.LiveServer {
	s := policy.LiveServer{Name: address, Member: m.memberName(address), State: policy.Serving, Drained: m.drained(address), Unmeasured: c.state == unmeasured}
	switch {
	case c.state != unavailable:
	case c.Err == error(errDemoted): //nolint:errorlint // it is never wrapped
		s.State, s.Reason = policy.Unavailable, errDemoted.Error()
	case c.Cause == store.NotServing:
		s.State, s.Reason = policy.Unavailable, "refuses reads"
	default:
		s.State, s.Reason = policy.Unavailable, doesNotAnswer
	}
	return s
}

// liveReplica takes blind to mean that no heartbeats are being made.
func (m *machine) liveReplica(r *replica, blind bool) policy.LiveServer {
	s := m.liveServer(r.address, r.contact)
	if s.State == policy.Unavailable {
		return s
	}
	s.Unmeasured = s.Unmeasured || blind
	switch {
	case r.freshness.state == warming:
		s.State = policy.Warming
	case r.freshness.isOut():
		s.State = policy.Behind
	}
	if r.freshness.state == excused {
		s.Cause = standing.Reconnecting
	}
	if r.freshness.state == recovering {
		s.Reason = "has caught up, and returns if it keeps up"
	}
	if r.shown.lag > 0 {
		s.Lag, s.UsualLag = policy.Seconds(text.Round(r.shown.lag.Seconds(), 6)), policy.Seconds(r.shown.usual.Truncate(time.Microsecond).Seconds())
	}
	if r.shown.stalled {
		s.StalledSince = m.wall(r.shown.since)
	}
	return s
}
