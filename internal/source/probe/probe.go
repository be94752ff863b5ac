// Package probe is the source that measures a replicated store from outside. It reads the
// fields that all stores have, runs a shard for each of a cluster's, and stores their reports.
package probe

import (
	"context"
	"math"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/shard"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// probe is one shard's host in the daemon. A goroutine of its own writes the reports.
type probe struct {
	Config
	out  *source.Publisher
	name string
	// reports holds the latest that has not been taken up yet.
	reports chan source.Report

	// advised is what the shard last had its advice from.
	advised watch.Shard
}

// probeShard probes until ctx ends.
func (c Config) probeShard(ctx context.Context, out *source.Publisher, name string, servers store.Store) {
	p := &probe{Config: c, out: out, name: name, reports: make(chan source.Report, 1)}
	left, ok := p.readLegacy(ctx)
	if !ok {
		return
	}
	ctx, stop := context.WithCancel(ctx)
	var publishing sync.WaitGroup
	out.Probes.Add(1)
	defer out.Probes.Add(-1)
	defer out.StopCounting(name)
	defer publishing.Wait()
	defer stop()
	publishing.Go(func() { out.Supervise(ctx, name, func() { p.publish(ctx) }) })
	shard.Run(ctx, c.Settings, servers, left, p)
}

// readLegacy waits for etcd, as a history that was not read would be overwritten.
func (p *probe) readLegacy(ctx context.Context) (left shard.Legacy, ok bool) {
	for p.out.History != nil && left.Book == nil {
		var err error
		if left.Book, err = history.Load(ctx, p.out.History, p.out.Keys, p.name); err != nil && !wait.For(ctx, time.Second) {
			return left, false
		}
	}
	left.State, _ = p.out.State(p.name)
	if stored, _ := p.out.Mirror.Shard(p.name); slices.Contains(left.State.Supplies, watch.Measured) {
		left.Measured, _ = stored.Input(watch.Measured)
	}
	return left, true
}

// Advice implements shard.Host.
func (p *probe) Advice() (a shard.Advice, changed bool) {
	stored, _ := p.out.Mirror.Shard(p.name)
	if stored.Recommendation == p.advised.Recommendation && slices.Equal(stored.Inputs, p.advised.Inputs) {
		return a, false
	}
	p.advised = stored
	a.Recommendation, _ = policy.ParseRecommendation(stored.Recommendation) // none yet is no advice
	a.Inputs = inputs.Read(p.out.Keys, p.name, inputs.WithoutSpec(stored), policy.Spec{})
	a.Believed = believed(p.out, p.name)
	return a, true
}

// believed reports whether the shard has a stored measurement that still counts.
func believed(p *source.Publisher, name string) bool {
	stored, _ := p.Mirror.Shard(name)
	_, has := stored.Input(watch.Measured)
	state, _ := p.State(name)
	return has && state.Unmeasured == ""
}

// Storage implements shard.Host.
func (p *probe) Storage() shard.Storage {
	return shard.Storage{MaxInputAge: p.out.MaxInputAge(), Probes: int(p.out.Probes.Load()), Eager: p.out.Eager}
}

// Guard implements shard.Host.
func (p *probe) Guard(work func()) error { return p.out.Guard(work) }

// Excludes implements shard.Host.
func (p *probe) Excludes(ctx context.Context, address string) bool {
	return p.Exclude.Has(ctx, address)
}

// Report implements shard.Host. It replaces any report that is still waiting, so a slow etcd never holds up the shard.
func (p *probe) Report(r shard.Report) {
	p.out.Count(p.name, r.Tallied)
	select {
	case <-p.reports:
	default:
	}
	p.reports <- p.asInputs(r)
}

func (p *probe) asInputs(r shard.Report) source.Report {
	out := source.Report{
		Shard: p.name, Values: map[string]string{}, Failure: r.Failure, Unmeasured: r.Unmeasured, Warnings: r.Warnings,
		Live: r.Live, Nodes: r.Nodes, Primary: r.Primary, History: r.History,
	}
	if p.name != p.Shard {
		out.PartOf = p.Shard
	}
	if r.Replicas > 0 {
		out.Values[watch.Replicas] = strconv.Itoa(r.Replicas)
	}
	if r.Measured != "" {
		out.Values[watch.Measured] = r.Measured
	}
	if r.Demand != nil {
		out.Values[watch.Demand] = source.FormatDemand(math.Round(*r.Demand))
	}
	if r.Uncountable {
		out.Absent = []string{watch.Demand}
	}
	return out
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
		stored, _ := p.out.Mirror.Shard(p.name)
		if stored.Revision != 0 && stored.Revision == lastRevision && report.Failure == nil && report.PartOf == "" && reflect.DeepEqual(report, last) {
			continue
		}
		last, lastRevision = report, 0
		if p.out.Publish(ctx, report.Failure, report) {
			lastRevision = stored.Revision
		}
	}
}
