package feed_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/tidwall/gjson"

	"github.com/freshd/freshd/internal/balancer/feed"
	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/steer/standing"
)

// source has one shard, with one server.
type source struct {
	mu       sync.Mutex
	weight   int
	gone     bool
	looks    int
	rerouted chan struct{}
}

func (s *source) Routes(string) (board.Routes, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.gone {
		return board.Routes{}, board.ErrNoShard
	}
	s.looks++
	row := steer.Server{Name: "db1:5432", Standing: standing.Standing{State: standing.Serving}, Weight: s.weight, Watermark: clock.LongAgo}
	table := &steer.Table{Servers: []steer.Server{row}, Horizon: steer.Horizon{Until: clock.LongAgo, Unknown: "why"}}
	return board.Routes{View: board.View{Table: table}, ReadSize: 2}, nil
}

func (s *source) Rerouted(string) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rerouted
}

func (s *source) change(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit()
	close(s.rerouted)
	s.rerouted = make(chan struct{})
}

func newHub(most int) (*feed.Hub, *source) {
	s := &source{weight: 100, rerouted: make(chan struct{})}
	return feed.NewHub(s, most, prometheus.NewRegistry()), s
}

func serve(ctx context.Context, hub *feed.Hub, w http.ResponseWriter) error {
	return hub.Serve(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil), "a")
}

func TestAStreamTellsOfEachChangeAndEndsWithItsShard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hub, s := newHub(1)
		time.AfterFunc(100*time.Millisecond, func() { s.change(func() { s.weight = 0 }) })
		time.AfterFunc(400*time.Millisecond, func() { s.change(func() { s.gone = true }) })
		w := httptest.NewRecorder()
		if err := serve(t.Context(), hub, w); err != nil {
			t.Fatal(err)
		}
		const rest = `"probed":false,"horizon_seconds":null,"reason":"why","read_size":2,"servers":[{"name":"db1:5432","state":"serving",`
		want := `{"held_seconds":-0.000001,` + rest + `"weight":100,"horizon_seconds":null}]}` + "\n" +
			`{"held_seconds":0.104999,` + rest + `"weight":0,"horizon_seconds":null}]}` + "\n" +
			`{"held_seconds":0.354999,` + rest + `"weight":0,"horizon_seconds":null}]}` + "\n"
		if w.Body.String() != want {
			t.Errorf("got\n%swant\n%s", w.Body, want)
		}
		if err := serve(t.Context(), hub, w); !errors.Is(err, board.ErrNoShard) {
			t.Errorf("a shard that has gone gave %v", err)
		}
	})
}

// stuck is a reader that takes nothing.
type stuck struct {
	*httptest.ResponseRecorder
	until <-chan struct{}
}

func (s stuck) Write([]byte) (int, error) {
	<-s.until
	return 0, errors.New("gone")
}

func TestReadersShareEachLineAndOnePastTheLimitIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hub, s := newHub(3)
		ctx, cancel := context.WithTimeout(t.Context(), 900*time.Millisecond)
		defer cancel()
		early, late := httptest.NewRecorder(), httptest.NewRecorder()
		var readers sync.WaitGroup
		readers.Go(func() { _ = serve(ctx, hub, early) })
		readers.Go(func() { _ = serve(ctx, hub, stuck{httptest.NewRecorder(), ctx.Done()}) })
		time.Sleep(100 * time.Millisecond)
		readers.Go(func() { _ = serve(ctx, hub, late) })
		synctest.Wait()
		if err := serve(ctx, hub, httptest.NewRecorder()); !errors.Is(err, feed.ErrFull) {
			t.Errorf("a fourth reader got %v", err)
		}
		readers.Wait()
		if lines := strings.Count(early.Body.String(), "\n"); lines != 4 || s.looks != 4 {
			t.Errorf("beside a stuck reader there were %d lines, from %d looks at the board", lines, s.looks)
		}
		if held := gjson.Get(late.Body.String(), "held_seconds").Num; held != -0.100001 {
			t.Errorf("a line made 100ms before the request was held for %v", held)
		}
		began := time.Now()
		if err := serve(t.Context(), hub, httptest.NewRecorder()); err != nil || time.Since(began) < 10*time.Second || time.Since(began) > 20*time.Second {
			t.Errorf("once the others had left, a stream lasted %v: %v", time.Since(began), err)
		}
	})
}

func TestManyReadersGetFewerLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hub, s := newHub(feed.MostReaders)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var readers sync.WaitGroup
		got := make([]*httptest.ResponseRecorder, 2000)
		for i := range got {
			got[i] = httptest.NewRecorder()
			readers.Go(func() { _ = serve(ctx, hub, got[i]) })
		}
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			s.change(func() {})
		}
		readers.Wait()
		for _, w := range got {
			if lines := strings.Count(w.Body.String(), "\n"); lines < 9 || lines > 11 {
				t.Fatalf("one of 2,000 readers got %d of the 100 lines of a second", lines)
			}
		}
	})
}
