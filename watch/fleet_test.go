package watch

import (
	"testing"

	"go.etcd.io/etcd/api/v3/mvccpb"
)

// Whatever a key is called, deleting it leaves nothing behind.
func FuzzKeys(f *testing.F) {
	for _, key := range []string{"shards/a/spec", "shards/a/members/x/y", "shards//spec", "shards/a/", "recommendations/", "recommendations/a/b", "election/1", ""} {
		f.Add(key)
	}
	f.Fuzz(func(t *testing.T, key string) {
		held, kv := newFleet(), &mvccpb.KeyValue{Key: []byte("/p/" + key), Value: []byte("v"), ModRevision: 1}
		if shard, what := held.apply("/p/", kv, false, held); what == onInput && (CheckName(shard) != nil || !held.shards[shard].HasInputs()) {
			t.Errorf("%q made shard %q", key, shard)
		}
		if held.apply("/p/", kv, true, held); len(held.shards)+len(held.candidates) > 0 {
			t.Errorf("%q left %+v", key, held)
		}
	})
}
