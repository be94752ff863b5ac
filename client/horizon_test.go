package client_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/freshd/freshd/client"
	"github.com/freshd/freshd/internal/testbed"
)

// answering stands in for a daemon.
func answering(answer func() string) *httptest.Server {
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, answer()) }))
}

// oneIsBehind has a replica that is an hour behind, and one that is a minute.
const oneIsBehind = `{"horizon_seconds":3600,"servers":[{"name":"db0","primary":true,"weight":0,"horizon_seconds":0.1},
	{"name":"db1","weight":100,"horizon_seconds":60},{"name":"db2","weight":25,"horizon_seconds":3600},{"name":"db3","weight":50,"horizon_seconds":null}]}`

func followAt(t testing.TB, daemons ...string) *client.Horizon {
	h, err := client.FollowHorizon(client.HorizonOptions{Daemons: daemons, Shard: "orders"})
	testbed.Check(t, err)
	t.Cleanup(h.Close)
	return h
}

func ExampleHorizon() {
	daemon := answering(func() string { return `{"horizon_seconds":0.09}` }) // in an application, a freshd serve
	defer daemon.Close()
	h, err := client.FollowHorizon(client.HorizonOptions{Daemons: []string{daemon.URL}, Shard: "orders"})
	check(err)
	defer h.Close()

	written := time.Now() // once the commit has returned
	fmt.Println("read through the balancer:", h.Visible(written))

	// A job may rather wait than read the primary.
	check(h.Wait(context.Background(), written))
	fmt.Println("read through the balancer:", h.Visible(written))
	// Output:
	// read through the balancer: false
	// read through the balancer: true
}

func TestPickGoesByTheWeightsOfThoseThatHaveTheWrite(t *testing.T) {
	daemon := answering(func() string { return oneIsBehind })
	defer daemon.Close()
	h, now := followAt(t, daemon.URL), time.Now()
	testbed.Check(t, h.Wait(t.Context(), now.Add(-2*time.Hour)))
	for ago, want := range map[time.Duration]map[string]int{2 * time.Hour: {"db1": 8000, "db2": 2000}, 10 * time.Minute: {"db1": 10_000}, time.Second: {"": 10_000}} {
		got := map[string]int{}
		for range 10_000 {
			server, ok := h.Pick(now.Add(-ago))
			if got[server]++; ok == (server == "") {
				t.Fatalf("Pick gave %q, %v", server, ok)
			}
		}
		for server, count := range got {
			if want[server] == 0 || count < want[server]-300 || count > want[server]+300 {
				t.Errorf("for a write of %v ago: %v, want about %v", ago, got, want)
			}
		}
	}
	if allocations := testing.AllocsPerRun(100, func() { h.Visible(now); h.Pick(now) }); allocations > 0 {
		t.Errorf("a question makes %v allocations", allocations)
	}
}

func TestTheHorizonFailsTowardsThePrimary(t *testing.T) {
	var said atomic.Value
	said.Store(`{"horizon_seconds":0}`)
	broken := answering(func() string { return "<html>" })
	defer broken.Close()
	daemon := answering(func() string { return said.Load().(string) })
	h, before := followAt(t, testbed.Address(t), broken.URL, strings.TrimPrefix(daemon.URL, "http://")), time.Now()
	testbed.Check(t, h.Wait(t.Context(), before))
	for _, trouble := range []func(){
		func() { said.Store(`{"horizon_seconds":null,"reason":"db1 is not measured"}`) },
		func() { said.Store(`{"horizon_seconds":-5}`) },
		func() { said.Store(`{}`) },
		daemon.Close,
	} {
		trouble()
		ctx, stop := context.WithTimeout(t.Context(), 500*time.Millisecond)
		written := time.Now().Add(time.Millisecond)
		if err := h.Wait(ctx, written); err == nil || h.Visible(written) || !h.Visible(before) {
			t.Errorf("after %v, Wait gave %v; a new write must not be visible, and an old one must", said.Load(), err)
		}
		stop()
	}
	if h.Close(); h.Wait(t.Context(), time.Now()) == nil {
		t.Error("Wait succeeded after Close")
	}
}

func TestTheBestOfTheDaemonsAnswersCounts(t *testing.T) {
	unasked := answering(func() string { return oneIsBehind })
	defer unasked.Close()
	asked := answering(func() string {
		return `{"horizon_seconds":0.05,"servers":[{"name":"db1","weight":100,"horizon_seconds":0.05}]}`
	})
	defer asked.Close()
	h, written := followAt(t, unasked.URL, asked.URL), time.Now()
	testbed.Check(t, h.Wait(t.Context(), written))
	for range 30 { // over several answers of each
		if server, _ := h.Pick(written); server != "db1" || !h.Visible(written) {
			t.Fatalf("the worse answer has counted, and Pick gives %q", server)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func TestPickStopsWhenNoDaemonAnswers(t *testing.T) {
	daemon := answering(func() string { return oneIsBehind })
	h, written := followAt(t, daemon.URL), time.Now().Add(-2*time.Hour)
	testbed.Check(t, h.Wait(t.Context(), written))
	if _, ok := h.Pick(written); !ok {
		t.Fatal("no server was picked while the daemon answered")
	}
	daemon.Close()
	testbed.Eventually(t, func() error {
		if server, ok := h.Pick(written); ok {
			return fmt.Errorf("%s is still picked", server)
		}
		return nil
	})
	if !h.Visible(written) {
		t.Error("an old write is no longer called visible")
	}
}

func TestTheTimeThatAnAnswerTakesCountsAsItsAge(t *testing.T) {
	var arrived atomic.Pointer[time.Time]
	daemon := answering(func() string {
		if !arrived.CompareAndSwap(nil, new(time.Now())) {
			return "{}"
		}
		time.Sleep(300 * time.Millisecond)
		return `{"horizon_seconds":0,"held_seconds":0.1}`
	})
	defer daemon.Close()
	began := time.Now()
	h := followAt(t, daemon.URL)
	testbed.Check(t, h.Wait(t.Context(), began.Add(99*time.Millisecond)))
	if h.Visible(arrived.Load().Add(100 * time.Millisecond)) {
		t.Error("a write from after the daemon's answer is called visible")
	}
}

func TestBadHorizonOptionsAreRefused(t *testing.T) {
	for _, opts := range []client.HorizonOptions{{Shard: "a"}, {Daemons: []string{"127.0.0.1:1"}}, {Daemons: []string{"ftp://127.0.0.1"}, Shard: "a"}, {Daemons: []string{""}, Shard: "a"}} {
		if _, err := client.FollowHorizon(opts); err == nil {
			t.Errorf("%+v was accepted", opts)
		}
	}
}

func BenchmarkHorizon(b *testing.B) {
	daemon := answering(func() string { return oneIsBehind })
	defer daemon.Close()
	h, written := followAt(b, daemon.URL), time.Now().Add(-2*time.Hour)
	testbed.Check(b, h.Wait(b.Context(), written))
	b.Run("Visible", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			h.Visible(written)
		}
	})
	b.Run("Pick", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			h.Pick(written)
		}
	})
}

func TestADaemonThatIsFullIsLeftAlone(t *testing.T) {
	var asked atomic.Int64
	daemon := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		w.Header().Set("Retry-After", "60")
		fmt.Fprint(w, oneIsBehind)
	}))
	defer daemon.Close()
	testbed.Check(t, followAt(t, daemon.URL).Wait(t.Context(), time.Now().Add(-2*time.Hour)))
	before := asked.Load()
	time.Sleep(300 * time.Millisecond)
	if asked.Load() != before {
		t.Errorf("it was asked %d more times", asked.Load()-before)
	}
}
