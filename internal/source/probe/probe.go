// Package probe measures a replicated store from outside. It writes a heartbeat
// to the primary and times, on its own clock, when each replica can serve it.
package probe

import (
	"context"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// probe runs one shard's machine. One goroutine owns the machine, a caller
// makes its calls to the store, and one more goroutine writes its reports.
type probe struct {
	out   *source.Publisher
	shard string
	// reports holds the latest that has not been taken up yet.
	reports chan source.Report

	// recommendation and applied are the documents from which the machine has its advice.
	recommendation, applied string
}

// probeShard probes until ctx ends.
func (c Config) probeShard(ctx context.Context, out *source.Publisher, shard string, servers store.Store) {
	p := &probe{out: out, shard: shard, reports: make(chan source.Report, 1)}
	left, ok := p.readLegacy(ctx)
	if !ok {
		return
	}
	ctx, stop := context.WithCancel(ctx)
	calls := &caller{servers: servers, exclude: c.Exclude, guard: out.Guard, start: time.Now(), events: make(chan event, 16), nodes: map[string]store.Node{}}
	var publishing sync.WaitGroup
	out.Probes.Add(1)
	defer out.Probes.Add(-1)
	defer out.StopCounting(shard)
	defer publishing.Wait()
	defer calls.close()
	defer stop()
	publishing.Go(func() { out.Supervise(ctx, shard, func() { p.publish(ctx) }) })

	m := newMachine(c, left, calls.start.Round(0), c.newRandom())
	carryOut := func(commands []command) {
		for _, cmd := range commands {
			calls.carryOut(ctx, cmd)
		}
	}
	carryOut(m.start())
	for {
		var e event
		select {
		case <-ctx.Done():
			return
		case e = <-calls.events:
		}
		// Polls are too many to look at the advice for each.
		if _, isPoll := e.(polled); !isPoll {
			m.pace.crowded = out.Probes.Load() >= crowd
			if a, changed := p.readAdvice(c); changed {
				carryOut(m.step(a, calls.now()))
			}
		}
		carryOut(m.step(e, calls.now()))
		if m.news {
			m.origin = followWallClock(m.origin, calls.now())
			p.offer(m, calls.now())
		}
	}
}

func (c Config) newRandom() *rand.Rand {
	if c.seed != nil {
		return rand.New(rand.NewPCG(*c.seed, 0))
	}
	return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
}

// followWallClock moves the origin after the wall clock has stepped.
func followWallClock(origin time.Time, now clock.Instant) time.Time {
	if present := time.Now().Round(0).Add(-now.Sub(0)); present.Sub(origin).Abs() > time.Second {
		return present
	}
	return origin
}

// readLegacy waits for etcd, as a history that was not read would be overwritten.
func (p *probe) readLegacy(ctx context.Context) (left legacy, ok bool) {
	for p.out.History != nil && left.book == nil {
		var err error
		if left.book, err = history.Load(ctx, p.out.History, p.out.Keys, p.shard); err != nil && !wait.For(ctx, time.Second) {
			return left, false
		}
	}
	left.state, _ = p.out.State(p.shard)
	if stored, _ := p.out.Mirror.Shard(p.shard); slices.Contains(left.state.Supplies, watch.Measured) {
		left.measured, _ = stored.Input(watch.Measured)
	}
	return left, true
}

func (p *probe) readAdvice(c Config) (a advice, changed bool) {
	stored, _ := p.out.Mirror.Shard(p.shard)
	applied, _ := stored.Input(watch.Applied)
	if stored.Recommendation == p.recommendation && applied == p.applied {
		return a, false
	}
	p.recommendation, p.applied = stored.Recommendation, applied
	rec, _ := policy.ParseRecommendation(p.recommendation) // none yet is no advice
	pair, err := policy.ParsePair(applied)
	if err != nil {
		pair = policy.Pair{}
	}
	return c.newAdvice(rec, pair), true
}

// offer replaces any report that is still waiting, so a slow etcd never holds up the machine.
func (p *probe) offer(m *machine, now clock.Instant) {
	to := storage{maxInputAge: p.out.MaxInputAge(), eager: p.out.Eager}
	to.believed = m.reporting.usable || believed(p.out, p.shard)
	report, tallied := m.report(p.shard, to, now)
	p.out.Count(p.shard, tallied)
	select {
	case <-p.reports:
	default:
	}
	p.reports <- report
}

// believed reports whether the shard has a stored measurement that still counts.
func believed(p *source.Publisher, shard string) bool {
	stored, _ := p.Mirror.Shard(shard)
	_, has := stored.Input(watch.Measured)
	state, _ := p.State(shard)
	return has && state.Unmeasured == ""
}

func (p *probe) publish(ctx context.Context) {
	var last source.Report
	var lastRevision int64
	for {
		var report source.Report
		select {
		case <-ctx.Done():
			return
		case report = <-p.reports:
		}
		// Most reports say what etcd already holds, which is quicker to see here.
		stored, _ := p.out.Mirror.Shard(p.shard)
		if stored.Revision != 0 && stored.Revision == lastRevision && report.Failure == nil && report.PartOf == "" && reflect.DeepEqual(report, last) {
			continue
		}
		last, lastRevision = report, 0
		if p.out.Publish(ctx, report.Failure, report) {
			lastRevision = stored.Revision
		}
	}
}
