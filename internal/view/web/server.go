// Package web serves the dashboard, the JSON API, health checks and metrics.
// No request changes stored state.
package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	toolkit "github.com/prometheus/exporter-toolkit/web"

	"github.com/freshd/freshd/advisor"
	"github.com/freshd/freshd/internal/balancer/feed"
	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/duty"
	"github.com/freshd/freshd/watch"
)

// Options configures the handler.
type Options struct {
	Advisor *advisor.Advisor
	// Conn is for the histories, which the advisor does not mirror.
	Conn *watch.Conn
	// Board has the weights of the moment, and Guest says how etcd is faring.
	Board *board.Board
	Guest Guest
	// Explain, if set, may give a better cause for a failure of etcd. It returns nil for nil.
	Explain func(error) error
	// Roll, if set, returns the live daemons.
	Roll func() duty.Roll
	// Index must be fed the advisor's changes.
	Index    *Index
	Registry *prometheus.Registry
	// MaxShardMetrics is how many shards, worst first, get series of their own.
	MaxShardMetrics int
	Version         string
}

// Guest is the daemon's knowledge of etcd's health.
type Guest interface {
	Writable() error
	Warning() string
}

type server struct {
	Options
	// solving holds a token for each request that is running the model.
	solving chan struct{}
	// reporting holds one for each that is working through a history. The probes need the other cores.
	reporting chan struct{}
	// waiting holds one for each whose answer is held back.
	waiting chan struct{}
	feeds   *feed.Hub
}

// NewHandler returns every route, and registers the shards' metrics.
func NewHandler(opts Options) http.Handler {
	s := &server{
		Options:   opts,
		solving:   make(chan struct{}, 1),
		reporting: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/4)),
		waiting:   make(chan struct{}, mostWaiting),
		feeds:     feed.NewHub(opts.Board, feed.MostReaders, opts.Registry),
	}
	opts.Registry.MustRegister(collector{s}, horizonCollector{s}, daemonCollector{s})
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", check(opts.Advisor.Healthy))
	mux.HandleFunc("GET /readyz", check(s.ready))
	mux.Handle("GET /metrics", promhttp.HandlerFor(opts.Registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /api/v1/daemons", api(s.listDaemons))
	mux.HandleFunc("GET /api/v1/shards", api(s.listShards))
	mux.HandleFunc("GET /api/v1/shards/{name}", api(s.getShard))
	mux.HandleFunc("GET /api/v1/shards/{name}/what-if", api(s.getWhatIf))
	mux.HandleFunc("GET /api/v1/shards/{name}/report", api(s.getReport))
	mux.HandleFunc("GET /api/v1/shards/{name}/horizon", s.serveHorizon)
	mux.HandleFunc("GET /api/v1/shards/{name}/table", s.followTable)
	mux.HandleFunc("GET /check/{app}/{store}/{name}", asFreno(s.checkLag))
	mux.HandleFunc("GET /check-if-exists/{app}/{store}/{name}", asFreno(ifExists(s.checkLag)))
	mux.HandleFunc("GET /check-read/{app}/{store}/{name}/{seconds...}", asFreno(s.checkRead))
	mux.HandleFunc("GET /check-read-if-exists/{app}/{store}/{name}/{seconds...}", asFreno(ifExists(s.checkRead)))
	mux.HandleFunc("GET /api/", api(func(*http.Request) (struct{}, error) { return struct{}{}, errNoPage }))
	mux.HandleFunc("GET /{$}", page(s, "fleet", s.fleetPage))
	mux.HandleFunc("GET /shards/{name}", page(s, "shard", s.shardPage))
	mux.Handle("GET /static/{file}", http.FileServerFS(files))
	mux.HandleFunc("GET /", page(s, "error", func(*http.Request) (struct{}, error) { return struct{}{}, errNoPage }))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		r.Body = http.MaxBytesReader(w, r.Body, 0)
		mux.ServeHTTP(w, r)
	})
}

func (s *server) ready() error {
	err := cmp.Or(s.Advisor.Ready(), s.Guest.Writable())
	if s.Explain != nil {
		return s.Explain(err)
	}
	return err
}

func check(test func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := test(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

// refusal is an error with its HTTP status. Any other error is the request's fault.
type refusal struct {
	code    int
	message string
}

func (r refusal) Error() string { return r.message }

var errNoPage = refusal{http.StatusNotFound, "There is nothing at this address."}

func statusCode(err error) int {
	if r, ok := errors.AsType[refusal](err); ok {
		return r.code
	}
	return http.StatusBadRequest
}

// CheckConfig validates a web configuration file, if one is named.
func CheckConfig(path string) error { return toolkit.Validate(path) }

// Serve answers on a listener until ctx ends. configPath may name a Prometheus
// web configuration file, for TLS and basic authentication.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, configPath string, log *slog.Logger) error {
	server := &http.Server{
		Handler: handler, MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: 20 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute,
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })() // requests only read, so none need finish
	if err := toolkit.Serve(listener, server, &toolkit.FlagConfig{WebConfigFile: &configPath}, log); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
