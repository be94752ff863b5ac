package policy

import (
	"slices"

	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/steer/weights"
)

// keepRouting is for when no usual shares can be worked out. The last plan stays, under a new
// status and reason, and steers the servers as they now stand. The spec's rules are used if it has any.
func (d *decision) keepRouting(now Routing, hasRules bool) Routing {
	kept, plan := now, weights.Plan{Rules: d.spec.rules()}
	kept.Servers = append([]Server{}, now.Servers...)
	last := d.last.Routing.usual()
	if last != nil {
		stored, err := weights.Decode(last.Plan)
		if err != nil { // an earlier release stored none
			stored = planOf(last)
		} else if !hasRules {
			plan.Rules = stored.Rules
		}
		plan.Servers = stored.Servers
	}
	if last.HasWeights() {
		kept = *last
		kept.Status, kept.Reason, kept.Requested = now.Status, now.Reason+" The last published weights stay.", now.Requested
		kept.EjectAfter, kept.PauseAfter, kept.PendingSince, kept.Warnings = now.EjectAfter, now.PauseAfter, now.PendingSince, now.Warnings
		kept.Servers = carryOver(now.Servers, last.Servers)
		// Held shares suppose that no state has changed.
		if !slices.EqualFunc(kept.Servers, last.Servers, sameState) {
			kept.Digest = ""
		}
	}
	kept.Plan = plan.Encode()
	notes := make([]server, len(kept.Servers))
	for i, s := range kept.Servers {
		notes[i].name = s.Name
	}
	switch lists := kept.weigh(withLastWeights(notes, d.last.Routing), d.in.Demand); {
	case lists.Caps != nil:
		kept.dropFigures()
		kept.Reason += " Servers that are unfit for reads get as few as can be."
	case lists.Shares == nil && d.in.Measured == nil && d.in.Live != nil && d.probed():
		kept.Servers = []Server{} // there is nothing to say of any yet
	}
	kept.Reason += kept.markPaused()
	return kept
}

func sameState(a, b Server) bool {
	return a.Name == b.Name && a.State == b.State && a.Primary == b.Primary && a.Drained == b.Drained && a.Closed == b.Closed
}

func sameStanding(a, b Server) bool { return sameState(a, b) && a.lagging() == b.lagging() }

// carryOver lists the last servers as they now are, with their last weights, and then any new ones.
func carryOver(now, last []Server) (servers []Server) {
	for _, was := range last {
		s := was
		if at := slices.IndexFunc(now, func(s Server) bool { return s.Name == was.Name }); at >= 0 {
			s = now[at]
			s.Share, s.Weight = was.Share, was.Weight
		} else if len(now) > 0 {
			s = Server{Name: was.Name, State: Unavailable, Cause: standing.Left, Reason: "is no longer among the servers", Share: was.Share, Weight: was.Weight}
		}
		servers = append(servers, s)
	}
	for _, s := range now {
		if !slices.ContainsFunc(last, func(was Server) bool { return was.Name == s.Name }) {
			servers = append(servers, s)
		}
	}
	return servers
}
