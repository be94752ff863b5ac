package agent

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

const (
	// askedFor is how long a question counts. HAProxy's own default is one every 2s.
	askedFor = 10 * time.Second
	// listenFor is how long a shard must have been asked about before the servers not asked for mean anything.
	listenFor = 3 * time.Second
)

// questions are the servers of one shard that balancers have asked about, with when they last did.
type questions struct {
	since   time.Time
	servers map[string]time.Time
}

func (a *Agent) noteAsked(r request, now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	q := a.asked[r.shard]
	if len(q.servers) == 0 {
		q = questions{now, map[string]time.Time{}}
		a.asked[r.shard] = q
	}
	q.servers[r.server] = now
}

// lately returns the servers that are being asked about, by shard. A shard that no longer is has none.
func (a *Agent) lately(now time.Time) map[string][]string {
	a.mu.Lock()
	defer a.mu.Unlock()
	all := map[string][]string{}
	for shard, q := range a.asked {
		maps.DeleteFunc(q.servers, func(_ string, at time.Time) bool { return now.Sub(at) > askedFor })
		if now.Sub(q.since) >= listenFor {
			all[shard] = slices.Sorted(maps.Keys(q.servers))
		}
	}
	return all
}

// forget drops a shard, unless it has been asked about again.
func (a *Agent) forget(shard string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.asked[shard].servers) == 0 {
		delete(a.asked, shard)
	}
}

// Report tells the active daemon, through etcd, which servers this one is asked about, until ctx ends.
func (a *Agent) Report(ctx context.Context, conn *watch.Conn) {
	lease := conn.NewLease(askedFor)
	defer lease.Close()
	id := "agent-" + strings.ToLower(rand.Text()[:8])
	for wait.For(ctx, 500*time.Millisecond) {
		for shard, servers := range a.lately(time.Now()) {
			if a.report(ctx, lease, conn.Keys().Balancer(shard, id), servers) != nil {
				break // etcd is away; the next round tries again
			}
			if len(servers) == 0 {
				a.forget(shard)
			}
		}
	}
}

func (a *Agent) report(ctx context.Context, lease *watch.Lease, key string, servers []string) error {
	if err := cmp.Or(a.Board.Current(), a.Board.Writable()); err != nil {
		return err
	}
	if len(servers) == 0 {
		return lease.Delete(ctx, key)
	}
	document, _ := json.Marshal(policy.Balancer{Asked: servers}) // it has no field that can fail
	return lease.Put(ctx, key, string(document))
}
