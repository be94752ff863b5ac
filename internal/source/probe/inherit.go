package probe

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

// inheritance is what the last probe knew. Its delays count for what is left of
// their window, and its states stand until disproved, so that a takeover moves no weight.
type inheritance struct {
	at         time.Time
	delays     map[string][]time.Duration
	hasServers bool
	absent     []absentee
	// named are all the servers that it gave a balancer.
	named []string
}

// isSameCluster reports whether the configured addresses still mean what they did. Replicas may have been added or removed.
func isSameCluster(known inputs.Primary, listed []string) bool {
	if len(known.Configured) == 0 || len(listed) == 0 {
		return len(known.Configured) == len(listed)
	}
	dropped := slices.Contains(known.Configured, known.Address) && !slices.Contains(listed, known.Address)
	return known.Configured[0] == listed[0] && !dropped
}

// disownMissing makes sure that a balancer stops using the servers that have gone since the last probe.
func (m *machine) disownMissing(t topology) {
	for _, address := range m.inherited.named {
		if address != t.primary.address && !t.hasReplica(address) {
			m.roster.noteForgotten(address)
		}
	}
}

func (m *machine) inherit(left legacy) {
	var measured source.Measured
	if json.Unmarshal([]byte(left.measured), &measured) == nil {
		m.inheritMeasurement(measured)
	}
	live := left.state.Live
	if live == nil { // an earlier release kept the states in the measurement
		live = &policy.Live{}
		for _, s := range measured.Servers {
			live.Servers = append(live.Servers, policy.LiveServer{Name: s.Name, Primary: s.Primary, State: s.State, Reason: s.Reason})
		}
	}
	m.roster.forgotten = live.Unused
	for _, s := range live.Servers {
		m.inherited.named = append(m.inherited.named, s.Name)
	}
	if m.roster.primary.Address == "" {
		return
	}
	m.inherited.hasServers = len(live.Servers) > 0
	for _, s := range live.Servers {
		m.inheritServer(s)
	}
}

func (m *machine) inheritMeasurement(measured source.Measured) {
	m.inherited = inheritance{at: measured.At, delays: map[string][]time.Duration{}}
	// An unchanged measurement is rewritten only now and then, so it is as good as new until that is due.
	if m.origin.Sub(measured.At) > source.Refresh+m.window/2 {
		return
	}
	for _, s := range measured.Servers {
		for _, lag := range s.Delay.Seconds {
			m.inherited.delays[s.Name] = append(m.inherited.delays[s.Name], duration(policy.Seconds(lag)))
		}
	}
	for _, s := range measured.Stalls {
		if !s.To.IsZero() && len(m.stalls) < maxStalls {
			m.stalls = append(m.stalls, stall{s.Server, clock.Instant(s.From.Sub(m.origin)), clock.Instant(s.To.Sub(m.origin)), true})
		}
	}
}

var errWasUnavailable = errors.New("it has not answered yet")

func (m *machine) inheritServer(s policy.LiveServer) {
	m.reporting.noteMember(s.Name, s.Member)
	wasUnavailable := contact{unavailable, 0, store.Fault{Err: errWasUnavailable, Cause: store.Silent}}
	switch {
	case s.Name == m.roster.primary.Address:
		if s.State == policy.Unavailable && s.Reason == doesNotAnswer {
			m.primaryContact = wasUnavailable
		}
		return
	case s.State == policy.Unavailable:
		if s.Reason == standing.Left.Words() {
			m.roster.departed[s.Name] = 0
		}
		m.inherited.absent = append(m.inherited.absent, absentee{s.Name, s.Reason})
		return
	}
	r := newReplica(s.Name, 0)
	r.delays, r.claim.inherited = m.inherited.delays[s.Name], duration(s.Lag)
	switch {
	case s.State == policy.Behind:
		r.freshness.state = behind
		m.beginStall(s.Name, 0)
	case s.State == policy.Serving && s.Lag > 0:
		r.freshness.state = lagging
	case s.State == policy.Serving:
		r.freshness.state = current
	}
	r.usual, r.shown = duration(s.UsualLag), shownLag{lag: duration(s.Lag), usual: duration(s.UsualLag)}
	m.learnUsualLag(r, 0)
	m.replicas = append(m.replicas, r)
	if s.Drained {
		m.roster.seeds.Drained = append(m.roster.seeds.Drained, s.Name)
	}
}

// lags returns an even part of a server's sorted delays, less as the window passes.
func (h inheritance) lags(address string, elapsed, window time.Duration) (lags []time.Duration) {
	all := h.delays[address]
	kept := int(float64(len(all)) * (1 - float64(elapsed)/float64(window)))
	for i := range max(0, kept) {
		lags = append(lags, all[(2*i+1)*len(all)/(2*kept)])
	}
	return lags
}
