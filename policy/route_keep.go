package policy

import (
	"slices"
)

// keepRouting is for when no shares can be worked out. The last weights stay, under
// a new status and reason, but not on a server that is known to be unfit for reads.
func (d *decision) keepRouting(now Routing) Routing {
	kept := now
	kept.Servers = append([]Server{}, now.Servers...)
	if last := d.last.Routing; last.HasWeights() {
		kept = *last
		kept.Status, kept.Reason, kept.Requested = now.Status, now.Reason+" The last published weights stay.", now.Requested
		kept.EjectAfter, kept.PauseAfter, kept.PendingSince, kept.Warnings = now.EjectAfter, now.PauseAfter, now.PendingSince, now.Warnings
		kept.Servers = withLastWeights(now.Servers, last.Servers)
		// Held shares suppose that no state has changed.
		if !slices.EqualFunc(kept.Servers, last.Servers, sameStanding) {
			kept.Digest = ""
		}
	} else if slices.ContainsFunc(kept.Servers, func(s Server) bool { return !s.fit() && s.State != Warming }) {
		kept.weighEvenly()
	} else if d.in.Measured == nil && d.in.Live != nil && d.probed() {
		kept.Servers = []Server{} // there is nothing to say of any yet
	}
	kept.withhold(d.spec.routing.value.primaryCap() > 0)
	kept.markPaused()
	return kept
}

func sameStanding(a, b Server) bool {
	return a.State == b.State && a.Primary == b.Primary && a.Drained == b.Drained && a.Unreachable == b.Unreachable
}

// withLastWeights lists the last servers as they now are, and then any new ones.
func withLastWeights(now, last []Server) (servers []Server) {
	for _, was := range last {
		s := was
		if at := slices.IndexFunc(now, func(s Server) bool { return s.Name == was.Name }); at >= 0 {
			s = now[at]
			s.Share, s.Weight = was.Share, was.Weight
		} else if len(now) > 0 {
			s = Server{Name: was.Name, State: Unavailable, Reason: "is no longer among the servers", Share: was.Share, Weight: was.Weight}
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

// fit reports whether nothing speaks against sending the server reads.
func (s Server) fit() bool { return s.State == Serving && !s.lagging() && !s.Drained && !s.Unreachable }

// weighEvenly gives a shard that never had weights those that a balancer starts with, so that some can be withheld.
func (r *Routing) weighEvenly() {
	amounts := r.amounts(func(s Server) bool { return !s.Primary })
	if sum(amounts) == 0 || !slices.ContainsFunc(r.Servers, Server.fit) {
		return
	}
	shares, weights := inProportion(amounts)
	for i := range r.Servers {
		r.Servers[i].Share, r.Servers[i].Weight = shares[i], weights[i]
	}
}

func (r *Routing) amounts(chosen func(Server) bool) []float64 {
	amounts := make([]float64, len(r.Servers))
	for i, s := range r.Servers {
		if chosen(s) {
			amounts[i] = 1
		}
	}
	return amounts
}

// withhold moves the reads of unfit servers to the others that have a weight, or else
// to any fit replica, or else to the primary. With none of those, they stay.
func (r *Routing) withhold(primaryMay bool) {
	if !slices.ContainsFunc(r.Servers, func(s Server) bool { return s.Share > 0 && !s.fit() }) {
		return
	}
	others := r.amounts(Server.fit)
	for i, s := range r.Servers {
		others[i] *= s.Share
	}
	for _, amounts := range [][]float64{
		others,
		r.amounts(func(s Server) bool { return s.fit() && !s.Primary }),
		r.amounts(func(s Server) bool { return s.fit() && primaryMay }),
	} {
		if sum(amounts) > 0 {
			r.move(inProportion(amounts))
			r.MeanAge, r.MeanLag, r.TailAge, r.TailLag, r.MaxDemand = OptionalSeconds{}, OptionalSeconds{}, OptionalSeconds{}, OptionalSeconds{}, 0
			r.Reason += " Servers that are unfit for reads get none."
			return
		}
	}
}
