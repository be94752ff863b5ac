package client

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/freshd/freshd/client/internal/table"
	"github.com/freshd/freshd/policy"
)

// follow takes a recommendation's routing, which may be nil. One with no weights leaves the last, but for the servers that it knows are stale.
func (v *view) follow(routing *policy.Routing) {
	if routing == nil {
		return
	}
	v.stale = nil
	for _, s := range routing.Servers {
		if s.State == policy.Behind || s.State == policy.Unavailable || s.Paused || s.Lag.Known {
			v.stale = append(v.stale, s.Name)
		}
	}
	if routing.HasWeights() {
		v.servers = nil
		for _, s := range routing.Servers {
			v.servers = append(v.servers, table.Server{Name: s.Name, Weight: s.Weight})
		}
		return
	}
	v.servers = slices.Clone(v.servers)
	for i, s := range v.servers {
		if slices.Contains(v.stale, s.Name) {
			v.servers[i].Weight = 0
		}
	}
}

// liveServers is empty unless a daemon is heard, and has weights.
func (c *Client) liveServers() []table.Server {
	if c.live == nil {
		return nil
	}
	if t := c.live.View(); t.Current(time.Now()) && t.HasWeights() {
		return t.Servers
	}
	return nil
}

// Pick returns the name of a server for one read, at random by the weights. It is false until there have been any,
// and while all that had one are stale. Like Pair it never blocks, and the last weights outlast an outage of etcd.
func (c *Client) Pick() (server string, ok bool) {
	servers := c.liveServers()
	if len(servers) == 0 {
		servers = c.view.Load().servers
	}
	total := 0
	for _, s := range servers {
		total += s.Weight
		if s.Weight > 0 && rand.IntN(total) < s.Weight {
			server = s.Name
		}
	}
	return server, total > 0
}

// Stale reports whether freshd has paused or ejected a server, or found it down. It is for Request.Stale, and never blocks.
func (c *Client) Stale(server string) bool {
	if live := c.liveServers(); len(live) > 0 {
		return slices.ContainsFunc(live, func(s table.Server) bool { return s.Name == server && s.Stale() })
	}
	return slices.Contains(c.view.Load().stale, server)
}

// WaitForWeights returns once Pick has weights to go by, or ctx ends.
func (c *Client) WaitForWeights(ctx context.Context) error {
	return c.wait(ctx, c.weighted, func(rec policy.Recommendation) string {
		if rec.Routing == nil {
			return "its servers are not known"
		}
		return rec.Routing.Reason
	})
}
