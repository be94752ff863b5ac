package client

import (
	"context"
	"math/rand/v2"
	"sort"

	"github.com/freshd/freshd/policy"
)

// weighted is a server with the sum of the weights up to its own.
type weighted struct {
	name string
	upTo int
}

func cumulate(servers []policy.Server) (all []weighted) {
	total := 0
	for _, s := range servers {
		total += s.Weight
		if s.Weight > 0 {
			all = append(all, weighted{s.Name, total})
		}
	}
	return all
}

// Pick returns the name of a server for one read, at random by the weights. It
// is false until there have been any. Like Pair it never blocks, and the last
// weights outlast an outage of etcd.
func (c *Client) Pick() (server string, ok bool) {
	servers := c.view.Load().servers
	if len(servers) == 0 {
		return "", false
	}
	drawn := rand.IntN(servers[len(servers)-1].upTo)
	return servers[sort.Search(len(servers), func(i int) bool { return servers[i].upTo > drawn })].name, true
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
