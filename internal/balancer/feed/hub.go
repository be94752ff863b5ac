// Package feed streams each shard's table to the client packages. It translates, and decides nothing.
package feed

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"

	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/wait"
)

const (
	// MostReaders is how many streams one daemon serves.
	MostReaders = 8192
	// linesPerSecond is for all streams together, so that they leave the processor to the probes. A reader that must wait skips to the newest line.
	linesPerSecond = 20_000
	burst          = 256
	// gather lets the replicas show a heartbeat, so that one line tells of them all.
	gather = 5 * time.Millisecond
	// longestQuiet is the most time between two lines, by which a reader knows that the daemon runs.
	longestQuiet = 250 * time.Millisecond
	// A stream lasts from one to two times shortestLife. A reader dates each line from its request, and two clocks drift apart.
	shortestLife = 10 * time.Second
)

// ErrFull means that there are too many readers.
var ErrFull = errors.New("too many readers")

// Source is a board.
type Source interface {
	Routes(shard string) (board.Routes, error)
	Rerouted(shard string) <-chan struct{}
}

// Hub is safe for concurrent use.
type Hub struct {
	source  Source
	pace    *rate.Limiter
	most    int
	gauge   prometheus.Gauge
	refused prometheus.Counter

	mu      sync.Mutex
	feeds   map[string]*feed
	readers int
}

// feed makes one shard's lines for as long as it has readers.
type feed struct {
	// newest is nil once the shard has gone.
	newest  atomic.Pointer[line]
	readers int
	stop    context.CancelFunc
}

// NewHub returns one that serves so many readers at most.
func NewHub(source Source, most int, registerer prometheus.Registerer) *Hub {
	with := promauto.With(registerer)
	return &Hub{
		source:  source,
		pace:    rate.NewLimiter(linesPerSecond, burst),
		most:    most,
		gauge:   with.NewGauge(prometheus.GaugeOpts{Name: "freshd_clients", Help: "Clients that follow a table."}),
		refused: with.NewCounter(prometheus.CounterOpts{Name: "freshd_clients_refused_total", Help: "Clients that were told to come back later."}),
		feeds:   map[string]*feed{},
	}
}

// Serve streams a shard's table. If it returns ErrFull or board.ErrNoShard, it has written nothing.
func (h *Hub) Serve(w http.ResponseWriter, r *http.Request, shard string) error {
	arrived := time.Now()
	f, err := h.join(shard)
	if err != nil {
		return err
	}
	defer h.leave(shard, f)
	w.Header().Set("Content-Type", "application/x-ndjson")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds the lines back
	if r.Method == http.MethodHead {
		return nil
	}
	ctx, cancel := context.WithTimeout(r.Context(), shortestLife+rand.N(shortestLife))
	defer cancel()
	h.stream(ctx, w, f, arrived)
	return nil
}

// stream ends quietly at any error, which means that the reader has gone.
func (h *Hub) stream(ctx context.Context, w http.ResponseWriter, f *feed, arrived time.Time) {
	flusher := http.NewResponseController(w)
	var buffer []byte
	for h.pace.Wait(ctx) == nil {
		l := f.newest.Load()
		if l == nil {
			return
		}
		buffer = l.appendTo(buffer[:0], arrived)
		if _, err := w.Write(buffer); err != nil || flusher.Flush() != nil {
			return
		}
		select {
		case <-l.replaced:
		case <-ctx.Done():
		}
	}
}

func (h *Hub) join(shard string) (*feed, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.readers >= h.most {
		h.refused.Inc()
		return nil, ErrFull
	}
	f := h.feeds[shard]
	if f == nil || f.newest.Load() == nil {
		var err error
		if f, err = h.start(shard); err != nil {
			return nil, err
		}
		h.feeds[shard] = f
	}
	f.readers++
	h.readers++
	h.gauge.Inc()
	return f, nil
}

func (h *Hub) leave(shard string, f *feed) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f.readers--
	h.readers--
	h.gauge.Dec()
	if f.readers > 0 {
		return
	}
	f.stop()
	if h.feeds[shard] == f {
		delete(h.feeds, shard)
	}
}

func (h *Hub) start(shard string) (*feed, error) {
	rerouted := h.source.Rerouted(shard)
	routes, err := h.source.Routes(shard)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	f := &feed{stop: stop}
	f.newest.Store(newLine(routes))
	go h.renew(ctx, f, shard, rerouted)
	return f, nil
}

// renew makes a line at each change, until ctx ends or the shard has gone.
func (h *Hub) renew(ctx context.Context, f *feed, shard string, rerouted <-chan struct{}) {
	defer func() { close(f.newest.Swap(nil).replaced) }()
	for {
		select {
		case <-rerouted:
			wait.For(ctx, gather)
		case <-time.After(longestQuiet):
		case <-ctx.Done():
			return
		}
		rerouted = h.source.Rerouted(shard)
		routes, err := h.source.Routes(shard)
		if err != nil {
			return
		}
		close(f.newest.Swap(newLine(routes)).replaced)
	}
}
