package route_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/route"
	"github.com/freshd/freshd/client/internal/session"
	"github.com/freshd/freshd/internal/wait"
)

const (
	ms = time.Millisecond
	// beat is how often the simulated daemons look at the servers.
	beat = 100 * ms
)

// world is a simulated shard with two daemons, and an application's router. Its value is the count of writes.
type world struct {
	t      *testing.T
	shard  *fresh.Shard
	router *route.Router[*pool]
	log    strings.Builder

	mu       sync.Mutex
	servers  []*server
	daemons  [2]daemon
	readSize int
}

type server struct {
	name    string
	primary bool
	history string
	value   uint64
	// stalled applies no write, and down answers nothing.
	stalled, down bool
	// writable is an old primary that does not know it.
	writable bool
	// The daemons say these of it.
	state   string
	weight  int
	drained bool
	// watermark is when it last had every write.
	watermark time.Time

	asked, pools int
}

type daemon struct {
	dead, frozen bool
	// delay is how long each line takes to arrive.
	delay time.Duration
}

// simulate runs a story on a primary p and the replicas a and b.
func simulate(t *testing.T, opts route.Options, story func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, readSize: 2, servers: []*server{
			{name: "p:1", primary: true, history: "first", value: 1, state: "serving"},
			{name: "a:1", history: "first", value: 1, state: "serving", weight: 100},
			{name: "b:1", history: "first", value: 1, state: "serving", weight: 50},
		}}
		var err error
		w.shard, err = fresh.Follow(fresh.Options{
			Daemons: []string{"0:1", "1:1"}, Shard: "orders", HTTP: &http.Client{Transport: w}, Logger: slog.New(slog.NewTextHandler(&w.log, nil)),
		})
		if err != nil {
			t.Fatal(err)
		}
		defer w.shard.Close()
		w.router = route.New(t.Context(), w.shard, w, opts)
		defer w.router.Close()
		story(w)
	})
}

// change alters the world with no time for a daemon to notice.
func (w *world) change(alter func(p, a, b *server)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.replicate()
	alter(w.servers[0], w.servers[1], w.servers[2])
	w.replicate()
}

func (w *world) pass(length time.Duration) {
	time.Sleep(length)
	synctest.Wait()
}

func (w *world) killDaemons() {
	w.change(func(_, _, _ *server) { w.daemons[0].dead, w.daemons[1].dead = true, true })
	w.pass(2 * time.Second)
}

func (w *world) primary() *server {
	for _, s := range w.servers {
		if s.primary {
			return s
		}
	}
	return &server{}
}

func (w *world) replicate() {
	p := w.primary()
	for _, s := range w.servers {
		if !s.stalled && !s.down && p.name != "" {
			s.value, s.history, s.watermark = p.value, p.history, time.Now()
		}
	}
}

// RoundTrip plays the daemons.
func (w *world) RoundTrip(r *http.Request) (*http.Response, error) {
	d, arrived := &w.daemons[r.URL.Host[0]-'0'], time.Now()
	if _, now := w.line(d, arrived); now.dead {
		return nil, errors.New("connection refused")
	}
	body, lines := io.Pipe()
	go func() {
		defer func() { lines.CloseWithError(io.ErrUnexpectedEOF) }()
		for {
			line, now := w.line(d, arrived)
			if now.dead || !wait.For(r.Context(), now.delay) {
				return
			}
			if !now.frozen {
				_, _ = io.WriteString(lines, line) // a reader that has gone has ended the context too
			}
			if !wait.For(r.Context(), beat) {
				return
			}
		}
	}()
	return &http.Response{StatusCode: http.StatusOK, Body: body}, nil
}

func (w *world) line(d *daemon, arrived time.Time) (string, daemon) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.replicate()
	var rows []string
	for _, s := range w.servers {
		rows = append(rows, fmt.Sprintf(`{"name":%q,"primary":%v,"state":%q,"weight":%d,"drained":%v,"fallback":%v,"horizon_seconds":%f}`,
			s.name, s.primary, s.state, s.weight, s.drained, !s.drained, time.Since(s.watermark).Seconds()))
	}
	return fmt.Sprintf(`{"held_seconds":%f,"probed":true,"history":%q,"read_size":%d,"servers":[%s]}`+"\n",
		time.Since(arrived).Seconds(), w.primary().history, w.readSize, strings.Join(rows, ",")), *d
}

// pool, and the methods that follow, play a driver.
type pool struct{ *server }

var (
	errDown     = errors.New("it is down")
	errReadOnly = errors.New("it is read-only")
	errSyntax   = errors.New("syntax error")
)

func (w *world) Open(address string) (*pool, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.servers {
		if s.name == address {
			s.pools++
			return &pool{s}, nil
		}
	}
	return nil, errDown
}

func (w *world) Close(p *pool) { w.change(func(_, _, _ *server) { p.pools-- }) }

func (w *world) Locate(_ context.Context, p *pool) (route.Place, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return p.place()
}

func (s *server) place() (route.Place, error) {
	switch at := session.At(s.value); {
	case s.down:
		return route.Place{}, errDown
	case s.primary || s.writable:
		return route.Place{Primary: true, History: s.history, Own: at}, nil
	default:
		return route.Place{Has: at, Shows: at}, nil
	}
}

func (*world) Classify(err error) route.Fault {
	return map[error]route.Fault{errDown: route.OfTheServer, errReadOnly: route.ReadOnly}[err]
}

type answer struct {
	from  string
	value uint64
	check *route.Check
	place route.Place
}

// query fails with its error, if it has one.
type query struct {
	*world
	err error
}

func (q query) Ask(_ context.Context, a route.Attempt[*pool]) (answer, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	a.Server.asked++
	place, err := a.Server.place()
	if err == nil && a.Check != nil {
		err = a.Admit(place)
	}
	if err != nil {
		return answer{}, err
	}
	return answer{a.Server.name, a.Server.value, a.Check, place}, q.err
}

func (query) Discard(a answer) {
	if a.check.Tracks() {
		a.check.Saw(a.place)
	}
}

func (w *world) read(ctx context.Context) (answer, error) {
	a, err := route.Read(ctx, w.router, query{world: w})
	if err == nil && a.check.Tracks() {
		a.check.Saw(a.place)
	}
	return a, err
}

// write returns the new value.
func (w *world) write(ctx context.Context) (value uint64, err error) {
	primary, err := w.router.Primary(ctx)
	if err != nil {
		return 0, err
	}
	p, err := primary.Pool()
	if err != nil {
		return 0, err
	}
	w.change(func(_, _, _ *server) {
		switch {
		case p.down:
			err = errDown
		case !p.primary && !p.writable:
			err = errReadOnly
		default:
			p.value++
		}
		value = p.value
	})
	primary.Done(ctx, err)
	return value, err
}

func (w *world) mustWrite(ctx context.Context) {
	w.t.Helper()
	if _, err := w.write(ctx); err != nil {
		w.t.Fatal(err)
	}
}

// expect makes many reads, and compares the servers that answered, and the causes, with a list such as "a:1 weight, p:1 unproven".
func (w *world) expect(ctx context.Context, want string) {
	w.t.Helper()
	before := map[fresh.Count]bool{}
	for _, c := range w.router.Reads() {
		before[c] = true
	}
	for range 300 {
		if _, err := w.read(ctx); err != nil {
			w.t.Fatalf("a read failed, want %s: %v", want, err)
		}
	}
	var got []string
	for _, c := range w.router.Reads() {
		if !before[c] {
			got = append(got, c.Server+" "+string(c.Cause))
		}
	}
	if strings.Join(got, ", ") != want {
		w.t.Errorf("reads went to %s; want %s", strings.Join(got, ", "), want)
	}
}
