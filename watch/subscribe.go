package watch

import (
	"context"
	"hash/maphash"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
)

// Subscription asks to be told of recommendations. Calls come one at a time.
type Subscription struct {
	// Shard is the shard to follow, or empty for all.
	Shard string
	// Changed gets each recommendation, and then each change. The document is
	// empty when the recommendation has been deleted.
	Changed func(shard, document string)
	// Current gets nil when every change so far has been delivered, and the
	// cause whenever etcd is away.
	Current func(err error)
}

// Subscribe delivers recommendations until ctx ends, through any outage.
func (c *Conn) Subscribe(ctx context.Context, s Subscription) {
	keys := span{key: c.keys.Recommendation(s.Shard)}
	if s.Shard == "" {
		keys = under(keys.key)
	}
	// Subscribers can be many, so they check on etcd less often than a daemon does.
	c.follow(ctx, keys, cadence{check: 5 * time.Second, resync: time.Hour},
		&subscriber{Subscription: s, prefix: c.keys.Recommendation(""), known: map[string]uint64{}, seed: maphash.MakeSeed()})
}

type subscriber struct {
	Subscription
	prefix string
	seed   maphash.Seed
	known  map[string]uint64 // hashes of what was delivered
	seen   map[string]bool   // in the list under way
}

func (s *subscriber) deliver(kv *mvccpb.KeyValue) (shard string) {
	shard = strings.TrimPrefix(string(kv.Key), s.prefix)
	before, had := s.known[shard]
	switch sum := maphash.Bytes(s.seed, kv.Value); {
	case len(kv.Value) > 0 && sum != before:
		s.known[shard] = sum
	case len(kv.Value) == 0 && had:
		delete(s.known, shard)
	default:
		return shard
	}
	s.Changed(shard, string(kv.Value))
	return shard
}

func (s *subscriber) begin() { s.seen = map[string]bool{} }

func (s *subscriber) page(kvs []*mvccpb.KeyValue) {
	for _, kv := range kvs {
		s.seen[s.deliver(kv)] = true
	}
}

func (s *subscriber) listed(int64) {
	for shard := range s.known {
		if !s.seen[shard] {
			s.deliver(&mvccpb.KeyValue{Key: []byte(s.prefix + shard)})
		}
	}
	s.seen = nil
	s.Current(nil)
}

func (s *subscriber) changed(events []*mvccpb.Event) {
	for _, e := range events {
		s.deliver(e.Kv)
	}
}

func (s *subscriber) lost(err error) { s.Current(err) }
