package haproxy

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/internal/publish"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

const (
	// syncEvery is well inside the second for which a section holds new connections after a reload.
	syncEvery = 200 * time.Millisecond
	// reportsLapse is how long a report outlives the process that made it, or the HAProxy that it is of.
	reportsLapse = 5 * time.Second
)

// Sync keeps one HAProxy's section in step with the shard's servers, and reports what that
// HAProxy will not use, until ctx ends. It outlasts any outage of HAProxy, etcd or the daemon.
func (s Section) Sync(ctx context.Context, runtimeSocket string, conn *watch.Conn, log *slog.Logger) {
	var table atomic.Pointer[steer.Table]
	var latest atomic.Pointer[report]
	var parts sync.WaitGroup
	defer parts.Wait()
	parts.Go(func() { followAdvice(ctx, conn, s.Shard, &table, log) })
	// Apart from the rest, which must go on while etcd is away.
	parts.Go(func() { keepReport(ctx, conn, &latest) })

	k := newKeeper(s, socket(runtimeSocket), log)
	trouble, answered := "starting", time.Now()
	for live := true; live; live = wait.For(ctx, syncEvery) {
		found, err := k.keep(ctx, table.Load())
		if found != nil {
			latest.Store(&report{conn.Keys().Balancer(s.Shard, k.id), *found})
			answered = time.Now()
		} else if time.Since(answered) > reportsLapse {
			latest.Store(nil)
		}
		switch {
		case ctx.Err() != nil:
		case err != nil && err.Error() != trouble:
			trouble = err.Error()
			log.Warn("cannot keep HAProxy in step; retrying", "error", trouble)
		case err == nil && trouble != "":
			trouble = ""
			log.Info("following HAProxy", "socket", runtimeSocket, "section", s.Shard)
		}
	}
}

// followAdvice keeps the last servers through any outage.
func followAdvice(ctx context.Context, conn *watch.Conn, shard string, into *atomic.Pointer[steer.Table], log *slog.Logger) {
	trouble := errors.New("starting")
	conn.Subscribe(ctx, watch.Subscription{
		Shard: shard,
		Changed: func(_, document string) {
			if rec, err := policy.ParseRecommendation(document); err == nil && rec.Routing != nil {
				into.Store(publish.Table(rec.Routing, nil))
			} else if document == "" {
				into.Store(nil)
			}
		},
		Current: func(err error) {
			if err != nil && (trouble == nil || trouble.Error() != err.Error()) {
				log.Warn("etcd is away; the last servers stand", "error", err)
			} else if err == nil && trouble != nil && into.Load() == nil {
				log.Warn("the shard has no servers yet; waiting for them", "shard", shard)
			}
			trouble = err
		},
	})
}

// report is what one HAProxy will not use, and where that is stored.
type report struct {
	key string
	policy.Balancer
}

func keepReport(ctx context.Context, conn *watch.Conn, from *atomic.Pointer[report]) {
	lease := conn.NewLease(reportsLapse)
	defer lease.Close()
	key := ""
	for wait.For(ctx, syncEvery/4) {
		var err error
		// A report with nothing to say would only outlive its shard.
		if latest := from.Load(); latest == nil || len(latest.Drained)+len(latest.Unreachable) == 0 || key != "" && key != latest.key {
			if err = lease.Delete(ctx, key); err == nil {
				key = ""
			}
		} else {
			key = latest.key
			document, _ := json.Marshal(policy.Balancer{Drained: slices.Sorted(slices.Values(latest.Drained)), Unreachable: slices.Sorted(slices.Values(latest.Unreachable))}) // it has no field that can fail
			err = lease.Put(ctx, key, string(document))
		}
		if err != nil {
			wait.For(ctx, syncEvery) // followAdvice says that etcd is away
		}
	}
}
