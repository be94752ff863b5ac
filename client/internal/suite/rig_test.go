package suite

import (
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/apptest"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

func TestMain(m *testing.M) { daemontest.Main(m, nil) }

// rig is a primary with two replicas, one daemon, and an application on each adapter.
type rig struct {
	testbed.Store
	t      testing.TB
	etcd   *testbed.Etcd
	daemon daemontest.Served
	config string
	shard  *fresh.Shard
	apps   []apptest.App
	// value is the last that was written.
	value int64
}

func newRig(t testing.TB, store testbed.Store, replicas int) *rig {
	r := &rig{Store: store, t: t, etcd: testbed.Embedded(t)}
	apptest.Grant(store)
	testbed.Check(t, store.Put(t.Context(), store.Nodes()[0], 0))
	for range replicas {
		store.AddReplica(nil)
	}
	r.config = daemontest.ConfigFile(t, r.configuration())
	r.daemon = daemontest.Serve(t, "--endpoints", r.etcd.Address, "--config", r.config)
	r.etcd.AwaitReads("a", store.Nodes()[1:]...)
	r.shard = apptest.Follow(t, "a", testbed.Address(t), r.daemon.URL) // the first is dead
	r.apps = apptest.Open(t, store.Kind(), r.shard)
	return r
}

func (r *rig) configuration() string {
	return "stability: {settle: 0s}\ndefaults: {target: {mean_lag: 200ms}, routing: {}, bounds: {min_read_size: 2}}\nsources: [" +
		testbed.Source(r.Store, "a", "readers: [app], window: 4s") + "]"
}

// addReplica lists it too, where it cannot be discovered.
func (r *rig) addReplica() *testbed.Node {
	n := r.AddReplica(nil)
	testbed.Check(r.t, os.WriteFile(r.config, []byte(r.configuration()), 0o600))
	r.daemon.Signal(syscall.SIGHUP)
	return n
}

func (r *rig) check(app apptest.App, err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatalf("%s: %v", app.Name, err)
	}
}

// awaitReads returns once each application's reads go to some servers and no other. None may fail meanwhile.
func (r *rig) awaitReads(ctx context.Context, nodes ...*testbed.Node) {
	r.t.Helper()
	var want []string
	for _, n := range nodes {
		want = append(want, n.Address)
	}
	slices.Sort(want)
	for _, app := range r.apps {
		testbed.Eventually(r.t, func() error {
			before := apptest.ByServer(app.Reads())
			for range 30 {
				_, err := app.Get(ctx)
				r.check(app, err)
			}
			after := apptest.ByServer(app.Reads())
			maps.DeleteFunc(after, func(server string, reads uint64) bool { return reads == before[server] })
			if got := slices.Sorted(maps.Keys(after)); !slices.Equal(got, want) {
				return fmt.Errorf("%s read %v, want %v: %v", app.Name, got, want, app.Reads())
			}
			return nil
		})
	}
}
