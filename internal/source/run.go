package source

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

// Mirror is the stored shards, as a watch.Mirror gives them.
type Mirror interface {
	Shard(name string) (watch.Shard, int64)
	Names() []string
}

// Writer stores keys, as a watch.Term does.
type Writer interface {
	Write(ctx context.Context, writes ...watch.Write) (revision int64, err error)
}

// Options is what sources need from the program that runs them.
type Options struct {
	// Conn is nil where there is no etcd.
	Conn *watch.Conn
	Keys watch.Keys
	// History is nil where none is kept.
	History history.Getter
	Mirror  Mirror
	// Eager asks for every measurement, for a Writer that keeps no history.
	Eager  bool
	Logger *slog.Logger
	// MaxInputAge returns the setting in force; 0 is no limit.
	MaxInputAge func() time.Duration
	Registerer  prometheus.Registerer
	// MaxShardMetrics is how many shards get counters of their own.
	MaxShardMetrics int
}

// Set is all the configured sources.
type Set struct {
	// Probes counts the shards that are being probed.
	Probes atomic.Int64
	Options
	kinds   Kinds
	configs []Config
	errors  *prometheus.CounterVec
	*counters
}

// NewSet returns sources that do nothing until they run.
func NewSet(kinds Kinds, configs []Config, opts Options) *Set {
	s := &Set{Options: opts, kinds: kinds, configs: configs, errors: promauto.With(opts.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "freshd_source_errors_total", Help: "Attempts in which a source could not read its cluster or store what it read.",
	}, []string{"kind"})}
	s.counters = newCounters(opts.Registerer, opts.MaxShardMetrics)
	for _, kind := range kinds {
		s.errors.WithLabelValues(kind.Name)
	}
	return s
}

// Run runs every source until ctx ends.
func (s *Set) Run(ctx context.Context, term Writer) {
	var running sync.WaitGroup
	defer running.Wait()
	for _, c := range s.configs {
		p := &Publisher{Set: s, config: c, term: term}
		running.Go(func() { p.Supervise(ctx, c.shard, func() { c.Run(ctx, p) }) })
	}
	for s.removeStrayStates(ctx, term) != nil && wait.For(ctx, time.Second) {
		s.Logger.Debug("retrying the removal of old source states")
	}
}

// removeStrayStates deletes the state keys of sources that are no longer
// configured, whose warnings would otherwise stand for ever.
func (s *Set) removeStrayStates(ctx context.Context, term Writer) error {
	var stray []watch.Write
	for _, name := range s.Mirror.Names() {
		stored, _ := s.Mirror.Shard(name)
		for _, in := range stored.Inputs {
			id, isState := strings.CutPrefix(in.Key, watch.Sources+"/")
			if !isState {
				continue
			}
			state, _ := inputs.ParseSource(in.Value)
			if !slices.ContainsFunc(s.configs, func(c Config) bool { return c.id == id && (c.shard == cmp.Or(state.PartOf, name) || c.shard == "") }) {
				stray = append(stray, watch.Write{Key: s.Keys.Input(name, in.Key), Delete: true})
			}
		}
	}
	_, err := term.Write(ctx, stray...)
	return err
}
