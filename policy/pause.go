package policy

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// stallGrowth is by how many seconds a stalled server's lag grows before the next advice takes hold.
const stallGrowth = 0.25

// nearlyEqual is the ratio within which two servers count as equally far behind.
const nearlyEqual = 1.25

// lags reports whether a serving replica's present lag calls for a pause.
func (r *router) lags(server int) bool {
	s := r.servers[server]
	if s.state != Serving || s.lag == nil || s.delay == nil {
		return false
	}
	usual := float64(s.live.UsualLag)
	if !s.watched {
		usual = r.pool.LagQuantile(server, 0.5)
	}
	return *s.lag > usual+r.spec.pauseAfter()
}

// rankReserve sorts the servers that are behind into tiers of nearly equal lag. Those of
// one tier cost the same, so that noise does not throw every read from one to another.
func (r *router) rankReserve() {
	var behind []int
	for i, s := range r.servers {
		if s.state == Behind && !s.drained && !s.unreachable {
			behind = append(behind, i)
		}
	}
	slices.SortStableFunc(behind, func(i, j int) int { return cmp.Compare(r.pool.MeanLag(i), r.pool.MeanLag(j)) })
	for len(behind) > 0 {
		size, limit := 1, nearlyEqual*r.pool.MeanLag(behind[0])+r.spec.pauseAfter()
		for size < len(behind) && r.pool.MeanLag(behind[size]) <= limit {
			size++
		}
		tier := behind[:size]
		for _, costs := range r.costs {
			for _, i := range tier {
				costs[i] = costs[tier[size-1]]
			}
		}
		r.reserve, behind = append(r.reserve, tier), behind[size:]
	}
}

// brief reports whether every server of a tier is only paused, with a lag short of an ejection.
func (r *router) brief(tier []int) bool {
	return !slices.ContainsFunc(tier, func(i int) bool {
		return !r.servers[i].paused || *r.servers[i].lag > r.spec.ejectAfter()
	})
}

// pause moves reads off the replicas that lag at this moment. The usual shares are kept beside
// the new ones. So are their figures, which count the time before each pause takes hold.
func (r *router) pause(ctx context.Context, usual Routing, demand *float64) Routing {
	servers, hasShare := slices.Clone(r.servers), false
	for i := range servers {
		if s := &servers[i]; r.lags(i) {
			s.state, s.paused = Behind, true
			if !s.live.StalledSince.IsZero() {
				s.lag = new(*s.lag + stallGrowth)
			}
			hasShare = hasShare || usual.Servers[i].Share > 0
		}
	}
	if hasShare {
		now, _ := newRouter(ctx, r.spec, servers) // the spec has made a router already
		if c := now.choose(demand); c.shares != nil {
			usual.move(c.shares, c.weights)
			if c.status != OK {
				worse := now.describe(c)
				usual.Status, usual.Reason = worse.Status, worse.Reason
				usual.MeanAge, usual.MeanLag, usual.TailAge, usual.TailLag = worse.MeanAge, worse.MeanLag, worse.TailAge, worse.TailLag
			}
		}
	}
	usual.markPaused()
	return usual
}

// move gives the servers other shares for the moment.
func (r *Routing) move(shares []float64, weights []int) {
	for i := range r.Servers {
		s := &r.Servers[i]
		s.UsualShare, s.UsualWeight = s.Share, s.Weight
		s.Share, s.Weight = shares[i], weights[i]
	}
}

func (s Server) lagging() bool { return s.State == Serving && s.Lag.Known }

func (r *Routing) markPaused() {
	var names []string
	for i := range r.Servers {
		if s := &r.Servers[i]; s.lagging() && s.Share == 0 && !s.Drained {
			s.Paused, s.Reason = true, "is paused, as it "+describeBehind(float64(s.Lag.Seconds))
			names = append(names, s.Label())
		}
	}
	if len(names) > 0 {
		r.Reason += " Paused for the moment: " + text.ClipTo(strings.Join(names, ", "), 300) + "."
	}
}

// usual undoes move. It is nil for nil.
func (r *Routing) usual() *Routing {
	if r == nil || !slices.ContainsFunc(r.Servers, func(s Server) bool { return s.UsualWeight > 0 }) {
		return r
	}
	usual := *r
	usual.Servers = slices.Clone(r.Servers)
	for i := range usual.Servers {
		s := &usual.Servers[i]
		s.Share, s.Weight = s.UsualShare, s.UsualWeight
		s.UsualShare, s.UsualWeight = 0, 0
	}
	return &usual
}

// inProportion returns shares and weights that go by some amounts, of which one at least is positive.
func inProportion(amounts []float64) (shares []float64, weights []int) {
	total, largest := sum(amounts), slices.Max(amounts)
	for _, amount := range amounts {
		shares = append(shares, text.Round(amount/total, figureDigits))
		weights = append(weights, int(math.Round(model.MaxWeight*amount/largest)))
	}
	return shares, weights
}
