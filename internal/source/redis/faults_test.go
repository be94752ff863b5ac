package redis_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func TestAUserWithoutGetLeavesAReplicaItsWeight(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	closed, stalled := store.AddReplica(nil), store.AddReplica(nil)
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.AwaitState("a", closed, policy.Serving)
	testbed.Check(t, store.Client(closed).ACLSetUser(t.Context(), "freshd", "-get").Err())
	etcd.Await("a", "NOPERM")
	stalled.Link.Hold(true)
	etcd.AwaitState("a", stalled, policy.Behind)
	etcd.AwaitUnmeasured("a", closed)
}

func TestABrokenLinkEjectsWhileThePrimaryIsOutOfMemory(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	steady, broken := store.AddReplica(nil), store.AddReplica(nil)
	daemontest.Sources(t, etcd, testbed.Source(store, "a", testbed.Quick))
	etcd.AwaitState("a", broken, policy.Serving)
	testbed.Check(t, store.Client(store.Nodes()[0]).ConfigSet(t.Context(), "maxmemory", "1").Err())
	etcd.Await("a", "OOM")
	broken.Link.Cut(true)
	if rec := etcd.AwaitState("a", broken, policy.Behind); testbed.Server(rec, broken).Weight != 0 || testbed.Server(rec, steady).Weight != 100 {
		t.Errorf("got %+v", rec.Routing)
	}
}

func TestTLSTakesAnAuthorityAndAClientCertificate(t *testing.T) {
	t.Parallel()
	etcd, store, pki, secure := testbed.Embedded(t), testbed.NewRedis(t), testbed.NewPKI(t), testbed.Address(t)
	testbed.Check(t, store.Client(store.Nodes()[0]).Do(t.Context(), "config", "set",
		"tls-cert-file", pki.Cert, "tls-key-file", pki.Key, "tls-ca-cert-file", pki.Cert, "tls-port", testbed.Port(secure)).Err())
	entry := func(shard, options string) string {
		return fmt.Sprintf(`{kind: redis, shard: %s, url: "rediss://freshd:%s@%s?%s", %s}`, shard, testbed.Password, secure, options, testbed.Quick)
	}
	authority, client := "ssl-ca="+pki.Cert, "ssl-cert="+pki.Cert+"&ssl-key="+pki.Key
	daemontest.Sources(t, etcd, entry("both", authority+"&"+client), entry("stranger", client), entry("nameless", authority))
	etcd.Await("both", "ok n=1")
	etcd.Await("stranger", "waiting", "unknown authority")
	etcd.Await("nameless", "waiting", "cannot use "+secure)
}

func TestEachChangeOfAServerHasALogLineOfItsOwn(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	first := store.AddReplica(nil)
	daemon := daemontest.Serve(t, "--endpoints", etcd.Address, "--config",
		daemontest.ConfigFile(t, "defaults: {target: {mean_lag: 50ms}}\nsources: ["+testbed.Source(store, "a", testbed.Quick)+"]"))
	logs := func(event string, n *testbed.Node, reason string) {
		t.Helper()
		daemon.Logs(fmt.Sprintf(`msg="server %s" shard=a server=%s reason="%s`, event, n.Address, reason))
	}
	etcd.AwaitState("a", first, policy.Serving)
	second := store.AddReplica(nil)
	logs("joined", second, "has joined")
	etcd.AwaitState("a", second, policy.Serving)
	second.Link.Hold(true)
	logs("ejected", second, "is ")
	second.Link.Hold(false)
	logs("returned", second, "has caught up")
	second.Link.Redirect(testbed.NewRedis(t).Nodes()[0].Address)
	logs("left", second, "has left")
	store.Promote(first)
	logs("promoted", first, "has become the primary")
	if strings.Count(daemon.Output(), `"server ejected" shard=a server=`+second.Address) != 1 {
		t.Error(daemon.Output())
	}
}

func TestAFullReplicaIsClosedUnlessAllAre(t *testing.T) {
	t.Parallel()
	etcd, store := testbed.Embedded(t), testbed.NewRedis(t)
	first, second := store.AddReplica(nil), store.AddReplica(nil)
	daemontest.Routes(t, etcd, testbed.Source(store, "a", ""))
	etcd.AwaitReads("a", first, second)
	testbed.Check(t, store.Client(first).ConfigSet(t.Context(), "maxclients", "1").Err())
	if s := testbed.Server(etcd.AwaitReads("a", second), first); s.Cause != standing.NoFreeSlot {
		t.Errorf("the full one is %+v", s)
	}
	testbed.Check(t, store.Client(second).ConfigSet(t.Context(), "maxclients", "1").Err())
	etcd.Await("a", "No replica has a free slot")
	etcd.AwaitReads("a", first, second)
}
