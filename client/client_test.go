package client_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/freshd/freshd/advisor"
	"github.com/freshd/freshd/client"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

func TestClientFollowsAdviceAndKeepsTheLastGoodPair(t *testing.T) {
	etcd := testbed.Embedded(t)
	link := testbed.NewLink(t, etcd.Address, nil)
	stopAdvisor := testbed.Background(t, advisor.New(testbed.Connect(t, etcd.Address), advisor.Options{}).Run)
	c, err := client.New(client.Options{Etcd: watch.Options{Endpoints: []string{link.Address}}, Shard: "a", Fallback: policy.Pair{ReadSize: 3}})
	testbed.Check(t, err)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := c.Wait(ended); !errors.Is(err, context.Canceled) || c.Pair() != (policy.Pair{Leaders: 1, ReadSize: 3}) {
		t.Errorf("before any advice: %v, %v", c.Pair(), err)
	}

	etcd.Set("shards/a/spec", testbed.PaperSpec+"capacity: {reads_per_node: 5000}", "shards/ab/replicas", "1")
	for i := range 20 {
		testbed.Check(t, c.Register(t.Context(), fmt.Sprint(i)))
	}
	testbed.Check(t, c.ReportDemand(t.Context(), "me", 100))
	if c.ReportDemand(t.Context(), "me", math.NaN()) == nil || c.Register(t.Context(), "") == nil {
		t.Error("a bad report was accepted")
	}
	testbed.Check(t, c.Wait(t.Context()))
	holds := func(leaders, readSize int, problem string) {
		t.Helper()
		testbed.Eventually(t, func() error {
			if _, err := c.Recommendation(); c.Pair() != (policy.Pair{Leaders: leaders, ReadSize: readSize}) || !strings.Contains(fmt.Sprint(err), problem) {
				return fmt.Errorf("it has %v, %w", c.Pair(), err)
			}
			return nil
		})
	}
	holds(5, 5, "<nil>")

	link.Cut(true)
	etcd.Set("shards/a/replicas", "50")
	etcd.Await("a", "n=50")
	holds(5, 5, link.Address)
	link.Cut(false)
	holds(2, 8, "<nil>")

	stopAdvisor()
	etcd.Set("recommendations/a", `{"version": 1, "status": "ok", "replicas": 5, "leaders": 1, "read_size": 900}`)
	holds(2, 8, "impossible")
	etcd.Remove("recommendations/a")
	holds(2, 8, "no recommendation")

	if err := c.Close(); err != nil || len(etcd.All("shards/a/")) != 2 {
		t.Errorf("after Close: %v, %v", etcd.All("shards/a/"), err)
	}
}

func request(size int, ask func(ctx context.Context, replica int) (int, error)) client.Request[int, int] {
	return client.Request[int, int]{Replicas: []int{0, 1, 2, 3, 4}, ReadSize: size, Ask: ask, Newer: func(a, b int) bool { return a > b }}
}

func TestReadAsksDistinctRandomReplicasAtOnce(t *testing.T) {
	const rounds = 5000
	seen := map[[2]int]int{}
	for range rounds {
		asked := make(chan int, 2)
		var both sync.WaitGroup
		both.Add(2)
		got, err := client.Read(t.Context(), request(2, func(_ context.Context, replica int) (int, error) {
			asked <- replica
			both.Done()
			both.Wait() // never returns unless the two run together
			return replica, nil
		}))
		a, b := <-asked, <-asked
		if a == b || got != max(a, b) || err != nil {
			t.Fatalf("asked %d and %d, got %d, %v", a, b, got, err)
		}
		seen[[2]int{min(a, b), max(a, b)}]++
	}
	// Ten pairs, each within seven standard deviations of its share.
	if counts := slices.Collect(maps.Values(seen)); len(counts) != 10 || slices.Min(counts) < 350 || slices.Max(counts) > 650 {
		t.Errorf("pairs are not equally likely: %v", seen)
	}
}

func TestReadReplacesFailuresAndSaysWhenItFallsShort(t *testing.T) {
	errDown := errors.New("down")
	onlyBelow := func(limit int) func(context.Context, int) (int, error) {
		return func(_ context.Context, replica int) (int, error) {
			if replica >= limit {
				return 99, errDown
			}
			return replica, nil
		}
	}
	for range 50 {
		if got, err := client.Read(t.Context(), request(2, onlyBelow(2))); got != 1 || err != nil {
			t.Fatalf("with two up: %d, %v", got, err)
		}
	}
	if got, err := client.Read(t.Context(), request(9, onlyBelow(2))); got != 1 || !errors.Is(err, client.ErrShortRead) || !errors.Is(err, errDown) {
		t.Errorf("with too few up: %d, %v", got, err)
	}
	if _, err := client.Read(t.Context(), request(0, onlyBelow(0))); errors.Is(err, client.ErrShortRead) || !errors.Is(err, errDown) {
		t.Errorf("with none up: %v", err)
	}
}

func TestReadHonoursItsContextEvenIfAskDoesNot(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := client.Read(ctx, request(2, func(context.Context, int) (int, error) {
		cancel()
		<-t.Context().Done()
		return 0, nil
	}))
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestPickFollowsTheWeightsAndKeepsTheLast(t *testing.T) {
	etcd := testbed.Embedded(t)
	c, err := client.New(client.Options{Etcd: watch.Options{Endpoints: []string{etcd.Address}}, Shard: "a"})
	testbed.Check(t, err)
	defer c.Close()
	if _, ok := c.Pick(); ok {
		t.Error("it picked a server before there were any")
	}
	etcd.Set("recommendations/a", `{"version": 1, "status": "waiting", "routing": {"status": "ok", "servers": [
		{"name": "p", "weight": 0}, {"name": "near", "weight": 100}, {"name": "out", "weight": 0}, {"name": "far", "weight": 25}]}}`)
	testbed.Check(t, c.WaitForWeights(t.Context()))
	etcd.Remove("recommendations/")
	testbed.Until(t, "the advice is gone", func() bool {
		_, err := c.Recommendation()
		return err != nil
	})
	counts := map[string]int{}
	for range 50_000 {
		server, _ := c.Pick()
		counts[server]++
	}
	if len(counts) != 2 || counts["far"] < 9000 || counts["far"] > 11_000 {
		t.Errorf("it picked %v", counts)
	}

	etcd.Set("recommendations/a", `{"version": 1, "status": "waiting", "routing": {"status": "waiting", "servers": [{"name": "near", "state": "behind"}]}}`)
	testbed.Until(t, "it is known to be stale", func() bool { return c.Stale("near") })
	for range 100 {
		if server, _ := c.Pick(); server != "far" {
			t.Fatalf("with no new weights it picked %q", server)
		}
	}
}

func TestPickAndReadHearOfAStallThatEtcdDoesNot(t *testing.T) {
	daemon := answering(func() string {
		return `{"held_seconds":0,"servers":[{"name":"a","state":"ejected"},{"name":"b","state":"serving","weight":100},{"name":"p","state":"serving"}]}`
	})
	defer daemon.Close()
	etcd := testbed.Embedded(t)
	etcd.Set("recommendations/a", `{"version": 1, "status": "waiting", "routing": {"status": "ok", "servers": [{"name": "a", "weight": 100}]}}`)
	c, err := client.New(client.Options{Etcd: watch.Options{Endpoints: []string{etcd.Address}}, Shard: "a", Daemons: []string{testbed.Address(t), daemon.URL}})
	testbed.Check(t, err)
	defer c.Close()
	testbed.Until(t, "it follows the daemon", func() bool {
		server, _ := c.Pick()
		asked, err := client.Read(t.Context(), client.Request[string, string]{
			Replicas: []string{"p", "a", "b"}, ReadSize: 3, Stale: c.Stale,
			Ask:   func(_ context.Context, replica string) (string, error) { return replica, nil },
			Newer: func(a, b string) bool { return a < b },
		})
		return server == "b" && asked == "b" && err == nil
	})
	daemon.Close()
	testbed.Until(t, "it follows etcd again", func() bool {
		server, _ := c.Pick()
		return server == "a"
	})
}
