package board

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Report keeps the Records in etcd until ctx ends. What fails is tried again in the next round.
func (b *Board) Report(ctx context.Context, conn *watch.Conn) {
	const mostWrites = 64 // in one transaction
	lease := conn.NewLease(askedFor)
	defer lease.Close()
	id := "agent-" + strings.ToLower(rand.Text()[:8])
	for wait.For(ctx, 500*time.Millisecond) {
		writes, asked := b.Records(conn.Keys())
		for some := range slices.Chunk(writes, mostWrites) {
			if _, err := conn.Write(ctx, some...); err != nil {
				break
			}
		}
		for shard, servers := range asked {
			if reportAsked(ctx, lease, conn.Keys().Balancer(shard, id), servers) != nil {
				break
			}
		}
	}
}

// reportAsked tells the active daemon which servers this one is asked about.
func reportAsked(ctx context.Context, lease *watch.Lease, key string, servers []string) error {
	if len(servers) == 0 {
		return lease.Delete(ctx, key)
	}
	document, _ := json.Marshal(policy.Balancer{Asked: servers}) // it has no field that can fail
	return lease.Put(ctx, key, string(document))
}
