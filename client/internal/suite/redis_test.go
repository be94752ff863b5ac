package suite

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/freshredis"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/apptest"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

// repliesAreGoRedisOwn needs the hash {k}h, with the field f.
func repliesAreGoRedisOwn(t *testing.T, replicas redis.Cmdable) {
	for _, ctx := range allTerms(t) {
		pipe := replicas.Pipeline()
		missing, wrong, hash := pipe.Get(ctx, "{k}missing"), pipe.Get(ctx, "{k}h"), pipe.HGetAll(ctx, "{k}h")
		_, err := pipe.Exec(ctx)
		if !errors.Is(err, redis.Nil) || !errors.Is(missing.Err(), redis.Nil) || !redis.HasErrorPrefix(wrong.Err(), "WRONGTYPE") || hash.Err() != nil || hash.Val()["f"] != "v" {
			t.Errorf("a pipeline gave %v: %v; %v; %v", err, missing, wrong, hash)
		}
		if err := replicas.Get(ctx, "{k}missing").Err(); !errors.Is(err, redis.Nil) {
			t.Errorf("a missing key gave %v", err)
		}
	}
}

func TestOnValkey(t *testing.T) {
	t.Parallel()
	r := newRig(t, testbed.NewValkey(t), 1)
	db, err := freshredis.Open(t.Context(), r.shard, apptest.RedisURL)
	testbed.Check(t, err)
	defer db.Close()
	ctx := t.Context()
	testbed.Check(t, db.Primary.HSet(ctx, "{k}h", "f", "v").Err())
	r.seesItsOwnWrites()
	r.awaitValue(r.Nodes()[1])

	keys, _, err := db.Replicas.Scan(ctx, 0, "{k}*", 1000).Result()
	if err != nil || len(keys) != 1 || !db.Reads()[0].Primary {
		t.Errorf("a scan gave %v, %v, from %v", keys, err, db.Reads())
	}
	repliesAreGoRedisOwn(t, db.Replicas)
	if err := db.Replicas.Do(ctx, "get", struct{}{}).Err(); err == nil || strings.Contains(err.Error(), "no server") {
		t.Errorf("a bad argument gave %v, and is no server's fault", err)
	}
	if db.Replicas.Watch(ctx, func(*redis.Tx) error { return nil }, "app") == nil {
		t.Error("a watch that nothing could keep was accepted")
	}
	err = db.Primary.Watch(ctx, func(tx *redis.Tx) error {
		r.write(ctx, r.apps[0])
		_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.Del(ctx, "app").Err() })
		return err
	}, "app")
	if !errors.Is(err, redis.TxFailedErr) {
		t.Errorf("a watch of a key that changed gave %v", err)
	}
}

func TestOnARedisCluster(t *testing.T) {
	t.Parallel()
	store, ctx := testbed.NewCluster(t), t.Context()
	etcd := testbed.Embedded(t)
	d := daemontest.Serve(t, "--endpoints", etcd.Address, "--config", daemontest.ConfigFile(t, daemontest.Routing+"\nsources: ["+testbed.Source(store, "c", "window: 4s")+"]"))
	db, err := freshredis.OpenCluster(ctx, apptest.Follow(t, "c", d.URL), &redis.ClusterOptions{Addrs: []string{store.Nodes()[0].Address}, Username: "app", Password: testbed.Password})
	testbed.Check(t, err)
	defer db.Close()
	user := fresh.WithSession(ctx, &fresh.Session{})
	testbed.Check(t, db.Primary.HSet(user, "{k}h", "f", "v").Err())

	value := 0
	writeAndRead := func() {
		value++
		for key := range 12 {
			testbed.Check(t, db.Primary.Set(user, fmt.Sprint(key), value, 0).Err())
			if got, err := db.Replicas.Get(user, fmt.Sprint(key)).Int(); err != nil || got != value {
				t.Fatalf("the key %d was %d after %d was written: %v", key, got, value, err)
			}
		}
	}
	testbed.Until(t, "every replica has answered a session", func() bool {
		writeAndRead()
		reads := apptest.ByServer(db.Reads())
		return min(reads[store.Nodes()[3].Address], reads[store.Nodes()[4].Address], reads[store.Nodes()[5].Address]) > 0
	})
	repliesAreGoRedisOwn(t, db.Replicas)

	slot, owner := int(store.Client(store.Nodes()[0]).ClusterKeySlot(ctx, "{k}h").Val()), 1
	store.MoveSlot(slot, store.Nodes()[owner], store.Nodes()[0])
	if got, err := db.Replicas.HGet(fresh.Within(ctx, time.Nanosecond), "{k}h", "f").Result(); got != "v" {
		t.Errorf("a key whose slot has moved gave %q, %v", got, err)
	}
}
