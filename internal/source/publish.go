package source

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Report is all that a source now knows of one shard.
type Report struct {
	Shard string
	// Values holds the input keys that it has a value for.
	Values map[string]string
	// Absent lists the keys for which the cluster answered, but with nothing.
	Absent []string
	// Failure is why the cluster could not be asked. Stored values then stand until they are too old.
	Failure  error
	Warnings []string
	// Nodes and Primary are for the next daemon to start from.
	Nodes   []string
	Primary inputs.Primary
	// Live is a probe's.
	Live *policy.Live
	// ForgetAfter is set when no answer from the cluster named the shard. Once
	// that has lasted so long, the keys that the source wrote go.
	ForgetAfter time.Duration
	// Gone removes them at once.
	Gone bool
	// The rest are as in inputs.Source.
	FailsLoginCheck string
	Answered        bool
	Unmeasured      string
	Parts           []string
	PartOf          string
}

// Publisher is a running source's way to etcd.
type Publisher struct {
	*Set
	config      Config
	succession  *succession
	lastFailure string
}

// Fork returns a Publisher for another goroutine of the same source.
func (p *Publisher) Fork() *Publisher {
	return &Publisher{Set: p.Set, config: p.config, succession: p.succession}
}

func (p *Publisher) stateKey() string { return watch.Sources + "/" + p.config.id }

// State returns what the source last stored of itself for a shard.
func (p *Publisher) State(shard string) (state inputs.Source, found bool) {
	stored, _ := p.Mirror.Shard(shard)
	document, found := stored.Input(p.stateKey())
	if found {
		state, _ = inputs.ParseSource(document) // one that cannot be read is replaced
	}
	return state, found
}

// Write makes writes through the present term's fence.
func (p *Publisher) Write(ctx context.Context, writes ...watch.Write) (revision int64, err error) {
	term := p.terms.of(p.config)
	if term == nil {
		return 0, watch.ErrDeposed
	}
	return term.Write(ctx, writes...)
}

// Publish writes whatever differs between the reports and etcd, and on a standby only logs a failure. A write that
// fails is simply made again after the next report. It returns the writes, and whether etcd holds the reports now.
func (p *Publisher) Publish(ctx context.Context, failure error, reports ...Report) (writes []watch.Write, stored bool) {
	if ctx.Err() != nil {
		return nil, false
	}
	if p.Term() != 0 {
		for _, r := range reports {
			writes = append(writes, p.differences(r)...)
		}
		revision, err := p.Write(ctx, writes...)
		if stored = err == nil; stored {
			p.awaitMirror(ctx, revision)
		} else if failure == nil && ctx.Err() == nil && !errors.Is(err, watch.ErrDeposed) {
			failure = err
		}
	}
	p.NoteFailure(failure)
	return writes, stored
}

// NoteFailure counts a failure, and logs it unless it is the last again. It takes nil for success.
func (p *Publisher) NoteFailure(failure error) {
	message := ""
	if failure != nil {
		p.errors.WithLabelValues(p.config.kind).Inc()
		message = p.config.secrets.clean(failure.Error())
	}
	switch {
	case message == p.lastFailure:
	case failure != nil:
		p.Logger.Warn("source is failing; retrying", "source", p.config.id, "shard", p.config.shard, "error", message)
	default:
		p.Logger.Info("source has recovered", "source", p.config.id, "shard", p.config.shard)
	}
	p.lastFailure = message
}

// NoteLogin logs a login to a server that failed, or that succeeded after one did.
func (p *Publisher) NoteLogin(shard, server string, err error) {
	if err == nil {
		p.Logger.Info("a login has succeeded again", "shard", shard, "server", server)
		return
	}
	p.Logger.Warn("a login has failed", "shard", shard, "server", server, "error", p.config.secrets.clean(text.Cause(err)))
}

// awaitMirror waits for a write to show, or the next report would be compared with what was there before.
func (p *Publisher) awaitMirror(ctx context.Context, revision int64) {
	for range 500 {
		if _, reached := p.Mirror.Shard(""); reached >= revision || !wait.For(ctx, 2*time.Millisecond) {
			return
		}
	}
}

func (p *Publisher) differences(r Report) (writes []watch.Write) {
	stored, _ := p.Mirror.Shard(r.Shard)
	before, _ := p.State(r.Shard)
	state := inputs.Source{Nodes: r.Nodes, Primary: r.Primary, Live: r.Live, Unmeasured: r.Unmeasured, Parts: r.Parts, PartOf: r.PartOf}
	state.FailsLoginCheck, state.Answered = r.FailsLoginCheck, r.Answered && r.Failure != nil
	if r.PartOf != "" {
		whole, _ := p.Mirror.Shard(r.PartOf)
		state.Spec, _ = whole.Input(watch.Spec)
	}
	remove := func(keys ...string) {
		for _, key := range keys {
			writes = append(writes, watch.Write{Key: p.Keys.Input(r.Shard, key), Delete: true})
		}
	}
	put := func(key, value string) {
		if old, found := stored.Input(key); !found || old != value && (key != watch.Demand || demandMoved(old, value)) {
			writes = append(writes, watch.Write{Key: p.Keys.Input(r.Shard, key), Value: value})
		}
	}
	if r.Failure != nil {
		r.Warnings = append([]string{text.Cause(r.Failure) + ". Retrying."}, r.Warnings...)
		if r.Nodes == nil {
			state.Nodes, state.Primary = before.Nodes, before.Primary
		}
		state.FailsLoginCheck = before.FailsLoginCheck
		if r.Live == nil {
			state.Live = unwatched(before.Live)
		}
	}
	for _, warning := range r.Warnings {
		state.Warnings = append(state.Warnings, p.config.secrets.clean(warning))
	}
	now := time.Now().UTC().Truncate(time.Millisecond)
	if r.Failure != nil {
		state.FailingSince = cmp.Or(before.FailingSince, now)
	} else if r.ForgetAfter > 0 {
		state.AbsentSince = cmp.Or(before.AbsentSince, now)
	}
	tooOld := r.Failure != nil && p.MaxInputAge() > 0 && now.Sub(state.FailingSince) > p.MaxInputAge()

	for _, key := range p.config.Supplies() {
		value, has := r.Values[key]
		if !has && !slices.Contains(before.Supplies, key) || p.outranked(stored, key) {
			continue
		}
		if len(r.Parts) > 0 {
			remove(key) // it was measured as one shard before
			continue
		}
		state.Supplies = append(state.Supplies, key)
		if has {
			put(key, value)
		} else if key != watch.Measured && (tooOld || slices.Contains(r.Absent, key) || slices.Contains(before.Missing, key)) {
			state.Missing = append(state.Missing, key) // a measurement carries its own date
		}
	}
	if r.Gone || !state.AbsentSince.IsZero() && now.Sub(state.AbsentSince) > r.ForgetAfter {
		remove(append(state.Supplies, p.stateKey())...)
		return writes
	}
	if document, err := json.Marshal(state); err == nil {
		put(p.stateKey(), string(document))
	} else {
		p.Logger.Error("internal error", "source", p.config.id, "shard", r.Shard, "error", err)
	}
	return writes
}

// unwatched returns the last states of a probe that has stopped, marked as no longer measured.
func unwatched(live *policy.Live) *policy.Live {
	if live != nil {
		live.Delivered = nil
		for i := range live.Servers {
			live.Servers[i].Unmeasured = true
		}
	}
	return live
}

// outranked reports whether a source that takes precedence supplies the key.
func (p *Publisher) outranked(stored watch.Shard, key string) bool {
	return slices.ContainsFunc(stored.Inputs, func(in watch.Input) bool {
		id, isState := strings.CutPrefix(in.Key, watch.Sources+"/")
		kind, _, _ := strings.Cut(id, "-")
		theirs, ours := p.kinds.index(kind), p.kinds.index(p.config.kind)
		if !isState || theirs > ours || theirs == ours && id >= p.config.id {
			return false
		}
		state, _ := inputs.ParseSource(in.Value)
		return slices.Contains(state.Supplies, key)
	})
}

// FormatDemand gives the value of a demand key.
func FormatDemand(perSecond float64) string { return text.Decimal(perSecond, 4) }

// demandMoved is quicker to follow a rise, as too low a figure risks overload.
func demandMoved(stored, now string) bool {
	before, err := policy.ParseDemand(stored)
	after, _ := strconv.ParseFloat(now, 64)
	return err != nil || math.Abs(after-before) >= 1 && (after > 1.02*before || after < 0.95*before)
}
