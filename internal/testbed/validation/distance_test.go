//go:build validate

package validation

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

// away returns the address of a link that puts a server a round trip from whoever uses it.
func away(t *testing.T, n *testbed.Node, trip time.Duration) string {
	if trip == 0 {
		return n.Address
	}
	link := testbed.NewLink(t, n.Address, testbed.Constant(trip/2))
	link.DelayBack(testbed.Constant(trip / 2))
	return link.Address
}

// lagsBeside returns each replica's mean lag, and the mean commit time, as a writer and readers beside the servers find them.
func lagsBeside(t *testing.T, store testbed.Store, length time.Duration) (lags []time.Duration, commit time.Duration) {
	replicas, writes := store.Nodes()[1:], int64(0)
	lags = make([]time.Duration, len(replicas))
	for began := time.Now(); time.Since(began) < length; time.Sleep(37 * time.Millisecond) {
		writes++
		value, sent := time.Now().UnixNano(), time.Now()
		testbed.Check(t, store.Put(t.Context(), store.Nodes()[0], value))
		confirmed := time.Now()
		commit += confirmed.Sub(sent)
		var reading sync.WaitGroup
		for i, n := range replicas {
			reading.Go(func() {
				for t.Context().Err() == nil {
					asked := time.Now()
					if seen, err := store.Get(t.Context(), n); err == nil && seen == value {
						lags[i] += asked.Sub(confirmed)
						return
					}
					time.Sleep(time.Millisecond)
				}
			})
		}
		reading.Wait()
	}
	for i := range lags {
		lags[i] /= time.Duration(writes)
	}
	return lags, commit / time.Duration(writes)
}

func TestLagsAreTrueFromADistance(t *testing.T) {
	const ms = time.Millisecond
	for _, kind := range []string{"redis", "postgres", "mariadb", "mysql"} {
		t.Run(kind, func(t *testing.T) {
			store := testbed.Stores[kind](t)
			testbed.Check(t, store.Put(t.Context(), store.Nodes()[0], 0))
			store.AddReplica(nil)
			store.AddReplica(testbed.Constant(40 * ms))
			for _, trips := range [][2]time.Duration{{0, 0}, {20 * ms, 0}, {0, 20 * ms}, {20 * ms, 20 * ms}, {80 * ms, 0}, {0, 80 * ms}, {80 * ms, 80 * ms}} {
				t.Run(fmt.Sprintf("primary=%v,replicas=%v", trips[0], trips[1]), func(t *testing.T) {
					expectTrueLags(t, store, trips[0], trips[1])
				})
			}
		})
	}
}

func expectTrueLags(t *testing.T, store testbed.Store, toPrimary, toReplicas time.Duration) {
	etcd, nodes := testbed.Embedded(t), store.Nodes()
	url := strings.Replace(store.URL(), nodes[0].Address, away(t, nodes[0], toPrimary), 1)
	replicas := []string{away(t, nodes[1], toReplicas), away(t, nodes[2], toReplicas)}
	source := fmt.Sprintf("{kind: %s, shard: a, url: %q, replicas: [%q, %q], window: 20s}", store.Kind(), url, replicas[0], replicas[1])
	daemontest.Serve(t, "--endpoints", etcd.Address, "--config", daemontest.ConfigFile(t, daemontest.Routing+"\nsources: ["+source+"]"))
	etcd.AwaitReads("a", &testbed.Node{Address: replicas[0]}, &testbed.Node{Address: replicas[1]})
	lags, commit := lagsBeside(t, store, 15*time.Second)

	var measured inputs.Measured
	testbed.Check(t, json.Unmarshal([]byte(etcd.All("shards/a/")["measured"]), &measured))
	allowed := max(5*time.Millisecond, max(toPrimary, toReplicas)/10)
	expect := func(what string, shown, seen time.Duration) {
		t.Logf("%s: shown %v, seen %v", what, shown.Round(100*time.Microsecond), seen.Round(100*time.Microsecond))
		if (shown - seen).Abs() > allowed {
			t.Errorf("%s is off by more than %v", what, allowed)
		}
	}
	for i, name := range replicas {
		at := slices.IndexFunc(measured.Servers, func(s inputs.Server) bool { return s.Name == name })
		expect(fmt.Sprint("lag ", i+1), time.Duration(stat.Mean(measured.Servers[at].Delay.Seconds, nil)*float64(time.Second)), lags[i])
	}
	shown, err := text.Duration(measured.Commit.Fixed)
	testbed.Check(t, err)
	expect("commit", shown, commit)
	if warnings := etcd.Await("a").Warnings; strings.Contains(fmt.Sprint(warnings), "running late") {
		t.Errorf("it warns: %q", warnings)
	}
}
