package haproxy_test

import (
	"testing"
	"time"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/policy"
)

func TestAShardAtRestKeepsItsPromises(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"redis", "postgres", "mariadb", "mysql"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			p := newPromised(t, testbed.Stores[kind](t))
			p.serve(testbed.Source(p.store, "a", "window: 40s, readers: [app]"))
			p.address = p.stalled.Address
			expectHidden := func(length time.Duration) {
				for began := time.Now(); time.Since(began) < length; time.Sleep(10 * time.Millisecond) {
					if allowed, _ := p.visible(p.daemon); allowed == len(p.confirmed) {
						t.Fatalf("after %v, the write is called visible", time.Since(began))
					}
				}
			}
			p.daemon.AwaitRest(1)
			p.expectVisible()

			t.Log("a replica stalls, and misses one write")
			session, err := p.store.Connect(t.Context(), p.address)
			testbed.Check(t, err)
			p.stalled.Link.Hold(true)
			p.write()
			expectHidden(2 * time.Second)
			p.etcd.AwaitState("a", p.stalled, policy.Behind)
			session.Close()
			p.stalled.Link.Hold(false)

			t.Log("it is promoted by hand")
			p.daemon.AwaitRest(1)
			p.store.Detach(p.stalled)
			testbed.Check(t, p.store.Put(t.Context(), p.stalled, 1e6))
			p.confirmed = append(p.confirmed, time.Now()) // which no other server will ever have
			expectHidden(2 * time.Second)
		})
	}
}
