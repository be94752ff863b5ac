package policy

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// Route returns the best shares for a spec's servers, with no regard for
// earlier advice. demand may be nil. It fails if the spec is not whole, the
// demand is out of range, or ctx ends.
func Route(ctx context.Context, spec Spec, demand *float64) (Routing, error) {
	if names := spec.missingForRouting(); len(names) > 0 {
		return Routing{}, lacks(names)
	}
	r, err := newRouter(ctx, spec, ejected(spec))
	if err = cmp.Or(err, checkRanges(1, demand)); err != nil {
		return Routing{}, err
	}
	routing := r.pause(ctx, r.describe(r.choose(demand)), demand)
	if spec.capacity.set && demand == nil {
		routing.Warnings = append(routing.Warnings, "No demand was given, so capacity is not checked.")
	} else if !spec.capacity.set && demand != nil {
		routing.Warnings = append(routing.Warnings, "The spec has no capacity, so the demand is not checked.")
	}
	return routing, ctx.Err()
}

func (s Spec) missingForRouting() []string {
	names := slices.DeleteFunc(s.missing(true), func(name string) bool { return name == "delay" })
	if !s.servers.set {
		names = append(names, "servers")
	}
	return names
}

// ejected returns the spec's servers, with those whose present lag is too long marked Behind.
// A probe does that itself.
func ejected(spec Spec) []server {
	servers := slices.Clone(spec.servers.value)
	for i, s := range servers {
		if s.state == Serving && !s.watched && s.lag != nil && *s.lag > spec.ejectAfter() {
			servers[i].state = Behind
		}
	}
	return servers
}

// neverFresh is the lag of a server whose data is of no known age.
var neverFresh = text.MaxDuration.Seconds()

// router answers questions about one set of servers.
type router struct {
	spec    Spec
	options routing
	servers []server
	pool    model.Pool
	costs   model.Costs
	// reserve holds the servers that lag, and take reads only when the others cannot: in tiers, the least behind first.
	reserve [][]int
}

func newRouter(ctx context.Context, spec Spec, servers []server) (*router, error) {
	if spec.notNative() || !spec.followers.set {
		return nil, errRoutingNeedsNative
	}
	system := model.System{CommitBase: text.InSeconds(spec.commit.value.base), WriteInterval: text.InSeconds(spec.writeInterval.value)}
	if system.CommitBase+system.WriteInterval == 0 {
		return nil, errNoPeriod
	}
	r := &router{spec: spec, options: spec.routing.value, servers: servers}
	delays := make([]*model.Delay, len(servers))
	for i, s := range servers {
		switch {
		case s.primary:
		case s.delay != nil && (s.state != Behind || s.lag == nil):
			delays[i] = &s.delay.Delay
		default:
			delays[i] = new(model.Samples([]float64{*cmp.Or(s.lag, &neverFresh)}))
		}
	}
	r.pool = model.NewPool(ctx, system, delays)
	r.costs = r.pool.Costs(spec.Target())
	r.rankReserve()
	return r, nil
}

// choice is some shares, with how they came about.
type choice struct {
	status Status
	// shares is nil when no server may take reads.
	shares  []float64
	weights []int
	// in marks the servers that may take reads, and caps holds their limits.
	in   []bool
	caps []float64
	// stretched is true when the caps had to be raised, and alone when only the primary is left to exceed its own.
	stretched, alone bool
	// least is the least that the targets' sums can be, and aim what they were held to.
	least, aim float64
}

// choose applies the rules of docs/routing.md.
func (r *router) choose(demand *float64) choice {
	c := r.place(demand)
	if c.caps == nil {
		return choice{status: Infeasible, in: c.in}
	}
	balance := model.Balance{Costs: r.costs, Preferred: r.preferred(c.in), Caps: c.caps}
	c.least = balance.Least()
	headroom, met := r.options.margin(), c.least <= model.Allow(1)
	c.aim = max(1-headroom, (1+headroom)*c.least)
	if met {
		c.aim = min(c.aim, max(1, c.least))
	}
	c.shares = balance.Shares(c.aim)
	for i, share := range c.shares {
		c.shares[i] = min(1, text.Round(share, figureDigits))
		if share < 1e-12 {
			c.shares[i] = 0
		}
	}
	c.weights = model.Weights(c.shares, r.costs)

	balance.Caps = r.caps(c.in, math.Inf(1))
	switch {
	case c.alone:
		c.status = Infeasible
	case met && !c.stretched:
		c.status = OK
	case c.stretched || balance.Least() <= model.Allow(1):
		c.status = Overloaded
	default:
		c.status = Infeasible
	}
	return c
}

// place finds the servers that may take reads, and caps within which they can take all.
func (r *router) place(demand *float64) (c choice) {
	unit := math.Inf(1) // the share that a server of size 1 can take
	if demand != nil && *demand > 0 && r.spec.capacity.set {
		unit = r.spec.capacity.value.usable() / *demand
	}
	c.in = make([]bool, len(r.servers))
	for i, s := range r.servers {
		c.in[i] = s.state == Serving && !s.drained && !s.unreachable
	}
	reserve := r.reserve
	admitNext := func() {
		for _, i := range reserve[0] {
			c.in[i] = true
		}
		reserve = reserve[1:]
	}
	// A balancer must be left a server that it knows.
	if !r.hasFollower(c.in, func(s server) bool { return !s.unasked }) {
		for i, s := range r.servers {
			c.in[i] = c.in[i] && (s.primary || !s.unasked)
		}
	}
	// Where all are paused, they keep what reads the targets allow, to spare the primary.
	if len(reserve) > 0 && r.brief(reserve[0]) && !r.hasFollower(c.in, func(server) bool { return true }) {
		admitNext()
	}
	c.caps = r.caps(c.in, unit)
	for model.Allow(sum(c.caps)) < 1 && len(reserve) > 0 {
		admitNext()
		c.caps = r.caps(c.in, unit)
	}
	if model.Allow(sum(c.caps)) >= 1 {
		return c
	}

	var followers, primary float64
	for i, s := range r.servers {
		if c.in[i] && s.primary {
			primary = r.options.size(s.name)
		} else if c.in[i] {
			followers += r.options.size(s.name)
		}
	}
	switch most := r.options.primaryCap(); {
	case followers > 0:
		// The primary's cap stretches with the rest until max_primary_share stops it.
		c.caps, c.stretched = r.caps(c.in, max(1/(followers+primary), (1-most)/followers)), true
	case primary == 0 || most == 0:
		c.caps = nil
	default:
		c.caps[slices.Index(c.in, true)], c.stretched, c.alone = 1, most == 1, most < 1
	}
	return c
}

func (r *router) hasFollower(in []bool, test func(server) bool) bool {
	for i, s := range r.servers {
		if in[i] && !s.primary && test(s) {
			return true
		}
	}
	return false
}

func (r *router) caps(in []bool, unit float64) []float64 {
	caps := make([]float64, len(r.servers))
	for i, s := range r.servers {
		if in[i] {
			caps[i] = min(1, unit*r.options.size(s.name))
		}
		if s.primary {
			caps[i] = min(caps[i], r.options.primaryCap())
		}
	}
	return caps
}

func (r *router) preferred(in []bool) []float64 {
	shares, spared, count := make([]float64, len(in)), -1, 0.0
	for i, s := range r.servers {
		if in[i] && s.primary && !r.options.equal {
			spared = i
		} else if in[i] {
			shares[i], count = r.options.size(s.name), count+1
		}
	}
	if total := sum(shares); total > 0 {
		for i := range shares {
			shares[i] /= total
		}
	}
	if spared >= 0 {
		shares[spared] = 1
		if count > 0 {
			shares[spared] = -1 / count
		}
	}
	return shares
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}
