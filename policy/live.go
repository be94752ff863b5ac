package policy

import (
	"fmt"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
)

// Live is a shard as its probe sees it now. Measured has the delays, and is rewritten far less often.
type Live struct {
	Servers []LiveServer `json:"servers"`
	// Unused and Delivered are passed on in the Routing.
	Unused    []string   `json:"unused,omitempty"`
	Delivered *Delivered `json:"delivered,omitempty"`
}

// LiveServer is one server's present state. Its fields are as in Server.
type LiveServer struct {
	Name       string      `json:"name"`
	Member     string      `json:"member,omitempty"`
	Primary    bool        `json:"primary,omitempty"`
	State      ServerState `json:"state"`
	Reason     string      `json:"reason,omitempty"`
	Drained    bool        `json:"drained,omitempty"`
	Unmeasured bool        `json:"unmeasured,omitempty"`
	// Lag and UsualLag are 0 while the server keeps up.
	Lag          Seconds   `json:"lag_seconds,omitempty"`
	UsualLag     Seconds   `json:"usual_lag_seconds,omitempty"`
	StalledSince time.Time `json:"stalled_since,omitzero"`
}

// Outcome says whether reads met their targets.
type Outcome string

// The outcomes. Unknown means that too little of the time was measured.
const (
	Met     Outcome = "met"
	Missed  Outcome = "missed"
	Unknown Outcome = "unknown"
)

// Delivered is the lag that reads really met over a time, as docs/routing.md describes it.
type Delivered struct {
	Status Outcome `json:"status"`
	// Basis is "counters" where the servers' own counts of reads weigh their lags, and "weights" where the advice does.
	Basis  string  `json:"basis"`
	Window Seconds `json:"window_seconds"`
	// The figures are absent where nothing was measured, and StaleRatio where there is no tail target.
	MeanLag    OptionalSeconds `json:"mean_lag_seconds,omitzero"`
	StaleRatio *float64        `json:"stale_ratio,omitempty"`
	BudgetUsed *float64        `json:"budget_used,omitempty"`
}

// Balancer is what is known of one load balancer's servers.
type Balancer struct {
	// Asked are those whose weight it asks for. Drained and Unreachable are those that it will not use.
	Asked       []string `json:"asked,omitempty"`
	Drained     []string `json:"drained,omitempty"`
	Unreachable []string `json:"unreachable,omitempty"`
}

// over returns the live servers, each with the delay that it was measured to have.
func (l *Live) over(measured []server) (servers []server) {
	delays, hasPrimary := map[string]*delay{}, false
	for _, s := range measured {
		delays[s.name] = s.delay
	}
	for _, live := range l.Servers[:min(len(l.Servers), maxServers)] {
		live.Member = text.Printable(text.ClipTo(live.Member, 200))
		s := server{
			name: live.Name, primary: live.Primary && !hasPrimary, state: live.State, why: text.Printable(text.ClipTo(live.Reason, 200)),
			live: live, watched: true, drained: live.Drained,
		}
		hasPrimary = hasPrimary || s.primary
		if !s.primary {
			s.delay = delays[s.name]
		}
		if live.Lag > 0 && !s.primary {
			s.lag = new(min(float64(live.Lag), neverFresh))
		}
		isKnown := s.state == Serving || s.state == Behind || s.state == Unavailable
		if !isKnown || s.state == Serving && !s.primary && s.delay == nil {
			s.state = Warming
		}
		servers = append(servers, s)
	}
	return servers
}

// withheld returns the servers, marked as the operator and the balancers have them.
func (in Inputs) withheld(servers []server) []server {
	if len(in.Drained)+len(in.Balancers) == 0 {
		return servers
	}
	all := Balancer{Drained: slices.Clone(in.Drained)}
	for _, b := range in.Balancers {
		all.Asked = append(all.Asked, b.Asked...)
		all.Drained = append(all.Drained, b.Drained...)
		all.Unreachable = append(all.Unreachable, b.Unreachable...)
	}
	servers = slices.Clone(servers)
	someAsked := slices.ContainsFunc(servers, func(s server) bool { return slices.Contains(all.Asked, s.name) })
	for i := range servers {
		s := &servers[i]
		s.drained = s.drained || slices.Contains(all.Drained, s.name) || s.live.Member != "" && slices.Contains(in.Drained, s.live.Member)
		s.unreachable = slices.Contains(all.Unreachable, s.name)
		s.unasked = someAsked && !slices.Contains(all.Asked, s.name)
	}
	return servers
}

// addLive adds what reads got, and what keeps the weights from being the whole truth.
func (d *decision) addLive(out *Routing) {
	out.Delivered, out.Unused = nil, nil
	if live := d.in.Live; live != nil && d.probed() {
		out.Delivered, out.Unused = live.Delivered, live.Unused
	}
	unseen := d.probed() && (d.in.MeasuredGap != "" && d.in.Live == nil || d.expired())
	for i := range out.Servers {
		s := &out.Servers[i]
		s.Unmeasured = s.Unmeasured || unseen && !s.Primary
		if s.Unmeasured && !s.Primary && s.Share > 0 && out.Status == OK {
			out.Status = Waiting
			out.Reason = fmt.Sprintf("%s keeps its weight, but its lag is not measured now. By the last measurement: %s", s.Label(), out.Reason)
		}
	}
	for _, s := range d.spec.servers.value {
		if s.unasked && s.state == Serving && !s.drained && !s.unreachable && len(out.Warnings) < maxNamed {
			out.Warnings = append(out.Warnings, s.listed().Label()+" may take reads, but no balancer asks about it. Print the HAProxy section again, or run freshd haproxy --sync.")
		}
	}
}
