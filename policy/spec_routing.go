package policy

import (
	"cmp"
	"time"

	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer/standing"
)

// server is one item of a spec's servers.
type server struct {
	name    string
	primary bool
	state   ServerState
	// delay and lag, which is how far behind it is now, may each be nil.
	delay *delay
	lag   *float64
	// cause and why say what keeps it from serving.
	cause Cause
	why   string
	// live is what a probe says beyond that. watched is false if there is none.
	live    LiveServer
	watched bool
	// Some balancer cannot reach one that is unreachable, and none knows one that is unasked.
	paused, drained, unreachable, unasked bool
	// had is its last weight, and hidden is true if the one balancer that these weights are for cannot reach it.
	had    int
	hidden bool
}

func readServers(n *document.Node) (servers []server) {
	names, primaries := map[string]bool{}, 0
	n.Each(func(item *document.Node) {
		s := readServer(item)
		if s.primary {
			primaries++
		}
		switch {
		case len(servers) == maxServers:
			n.Fail("may list at most %d", maxServers)
		case names[s.name]:
			item.Fail("the name %s is given twice", text.Quote(s.name))
		case primaries > 1:
			item.Fail("only one server can be the primary")
		}
		servers, names[s.name] = append(servers, s), true
	})
	if len(servers) == 0 {
		n.Fail("is empty")
	}
	return servers
}

func readServer(n *document.Node) server {
	f := n.Fields("name", "primary", "state", "delay", "lag", "reason")
	s := server{name: f.Get("name").Name(), primary: f.Has("primary") && f.Get("primary").Bool(), state: Serving}
	if f.Has("state") {
		s.state = ServerState(f.Get("state").Choice(string(Serving), string(Warming), string(Behind), string(Unavailable)))
	}
	if f.Has("delay") {
		s.delay = new(readDelay(f.Get("delay")))
		if s.delay.rounds != nil {
			f.Get("delay").Fail("rounds describe all followers at once, so they cannot be one server's delay")
		}
	}
	if f.Has("lag") {
		s.lag = new(text.InSeconds(f.Get("lag").Duration()))
	}
	if f.Has("reason") {
		s.why = text.Printable(text.ClipTo(f.Get("reason").Text(), 200))
	}
	if s.state != Serving {
		s.cause = standing.Recall(s.why)
	}
	switch known := s.delay != nil || s.lag != nil; {
	case s.primary && (known || s.state == Behind):
		n.Fail("the primary has no delay or lag, and is never behind")
	case !s.primary && !known && s.state == Serving:
		n.Fail("needs a delay, primary: true, or a state other than serving")
	}
	return s
}

// routing is as written. Its methods give the defaults.
type routing struct {
	equal           bool
	maxPrimaryShare *float64
	headroom        float64
	sizes           map[string]float64
	ejectAfter      time.Duration
	pauseAfter      time.Duration
	connectionLife  time.Duration
}

func readRouting(n *document.Node) (r routing) {
	f := n.Fields("primary", "max_primary_share", "headroom", "sizes", "eject_after", "pause_after", "connection_life")
	r.equal = f.Has("primary") && f.Get("primary").Choice("spare", "equal") == "equal"
	if f.Has("max_primary_share") {
		r.maxPrimaryShare = new(f.Get("max_primary_share").NumberIn(0, 1))
	}
	if f.Has("headroom") {
		r.headroom = f.Get("headroom").NumberIn(0.01, 0.5)
	}
	if f.Has("sizes") {
		r.sizes = map[string]float64{}
		f.Get("sizes").Entries(func(name string, size *document.Node) { r.sizes[name] = size.NumberIn(1e-6, 1e6) })
	}
	if f.Has("eject_after") {
		r.ejectAfter = f.Get("eject_after").PositiveDuration()
	}
	if f.Has("pause_after") {
		r.pauseAfter = f.Get("pause_after").PositiveDuration()
	}
	if f.Has("connection_life") {
		r.connectionLife = f.Get("connection_life").PositiveDuration()
	}
	return r
}

func (r routing) size(name string) float64 { return cmp.Or(r.sizes[name], 1) }
func (r routing) margin() float64          { return cmp.Or(r.headroom, 0.1) }
func (r routing) primaryCap() float64      { return *cmp.Or(r.maxPrimaryShare, new(1.0)) }

// ejectAfter returns the present lag, in seconds, above which a server is behind.
func (s Spec) ejectAfter() float64 {
	t := s.target.value
	return cmp.Or(text.InSeconds(s.routing.value.ejectAfter), max(1, 4*(t.MeanAge+t.MeanLag), 2*(t.TailAge+t.TailLag)))
}

// pauseAfter returns by how many seconds a server's present lag may pass its usual lag.
func (s Spec) pauseAfter() float64 {
	if stated := s.routing.value.pauseAfter; stated > 0 {
		return text.InSeconds(stated)
	}
	t, limit := s.target.value, s.ejectAfter()
	if mean := t.MeanAge + t.MeanLag; mean > 0 {
		limit = 2 * mean
	}
	if tail := t.TailAge + t.TailLag; tail > 0 {
		limit = min(limit, tail/2)
	}
	return max(limit, 0.05)
}
