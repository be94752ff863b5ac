package source

import (
	"cmp"
	"context"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/sourcestate"
	"github.com/freshd/freshd/internal/text"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// report is all that a source now knows of one shard.
type report struct {
	shard string
	// values holds the input keys that it has a value for.
	values map[string]string
	// absent lists the keys for which the cluster answered, but with nothing.
	absent []string
	// failure is why the cluster could not be asked. Stored values then stand until they are too old.
	failure  error
	warnings []string
	nodes    []string
	// unmentioned is true when no answer from the cluster named the shard.
	unmentioned bool
}

// publisher is one running source.
type publisher struct {
	*Set
	Config
	term        *watch.Term
	lastFailure string
}

func (p *publisher) stateKey() string { return watch.Sources + "/" + p.id }

func (p *publisher) storedState(stored watch.Shard) (state sourcestate.State) {
	if document, found := stored.Input(p.stateKey()); found {
		state, _ = sourcestate.Parse(document) // one that cannot be read is replaced
	}
	return state
}

// publish writes whatever differs between the reports and etcd. It keeps no
// memory, so a write that fails is simply made again after the next report.
func (p *publisher) publish(ctx context.Context, failure error, reports ...report) {
	if ctx.Err() != nil {
		return
	}
	var writes []watch.Write
	for _, r := range reports {
		writes = append(writes, p.differences(r)...)
	}
	if _, err := p.term.Write(ctx, writes...); failure == nil && ctx.Err() == nil {
		failure = err
	}
	message := ""
	if failure != nil {
		p.errors.WithLabelValues(p.kind).Inc()
		message = p.clean(failure.Error())
	}
	switch {
	case message == p.lastFailure:
	case failure != nil:
		p.Logger.Warn("source is failing; retrying", "source", p.id, "shard", p.shard, "error", message)
	default:
		p.Logger.Info("source has recovered", "source", p.id, "shard", p.shard)
	}
	p.lastFailure = message
}

// supplies lists the keys that the source is configured to fill. It lets go of any other that it once did.
func (c *Config) supplies() (keys []string) {
	switch c.kind {
	case kindPatroni:
		return []string{watch.Replicas}
	case kindPrometheus:
		for _, q := range c.prometheus.queries {
			keys = append(keys, q.key)
		}
		return keys
	}
	if keys = []string{watch.Replicas, watch.Measured}; c.demand {
		keys = append(keys, watch.Demand)
	}
	return keys
}

func (p *publisher) differences(r report) (writes []watch.Write) {
	stored, _ := p.Mirror.Shard(r.shard)
	before, state := p.storedState(stored), sourcestate.State{Nodes: r.nodes}
	put := func(key, value string) {
		if old, found := stored.Input(key); !found || old != value && (key != watch.Demand || demandMoved(old, value)) {
			writes = append(writes, watch.Write{Key: p.Conn.Keys().Input(r.shard, key), Value: value})
		}
	}
	if r.failure != nil {
		r.warnings = append([]string{r.failure.Error() + ". Retrying."}, r.warnings...)
		state.Nodes = before.Nodes
	}
	for _, warning := range r.warnings {
		state.Warnings = append(state.Warnings, p.clean(warning))
	}
	now := time.Now().UTC().Truncate(time.Millisecond)
	if r.failure != nil {
		state.FailingSince = cmp.Or(before.FailingSince, now)
	} else if r.unmentioned {
		state.AbsentSince = cmp.Or(before.AbsentSince, now)
	}
	tooOld := r.failure != nil && p.MaxInputAge() > 0 && now.Sub(state.FailingSince) > p.MaxInputAge()

	for _, key := range p.supplies() {
		value, has := r.values[key]
		if !has && !slices.Contains(before.Supplies, key) || p.outranked(stored, key) {
			continue
		}
		state.Supplies = append(state.Supplies, key)
		if has {
			put(key, value)
		} else if key != watch.Measured && (tooOld || slices.Contains(r.absent, key) || slices.Contains(before.Missing, key)) {
			state.Missing = append(state.Missing, key) // a measurement carries its own date
		}
	}
	if !state.AbsentSince.IsZero() && now.Sub(state.AbsentSince) > p.prometheus.forgetAfter {
		for _, key := range append(state.Supplies, p.stateKey()) {
			writes = append(writes, watch.Write{Key: p.Conn.Keys().Input(r.shard, key), Delete: true})
		}
		return writes
	}
	document, _ := json.Marshal(state) // it has no field that can fail
	put(p.stateKey(), string(document))
	return writes
}

// outranked reports whether a source that takes precedence supplies the key.
func (p *publisher) outranked(stored watch.Shard, key string) bool {
	return slices.ContainsFunc(stored.Inputs, func(in watch.Input) bool {
		id, isState := strings.CutPrefix(in.Key, watch.Sources+"/")
		kind, _, _ := strings.Cut(id, "-")
		theirs, ours := slices.Index(kinds, kind), slices.Index(kinds, p.kind)
		if !isState || theirs > ours || theirs == ours && id >= p.id {
			return false
		}
		state, _ := sourcestate.Parse(in.Value)
		return slices.Contains(state.Supplies, key)
	})
}

func formatDemand(perSecond float64) string { return text.Decimal(perSecond, 4) }

// demandMoved is quicker to follow a rise, as too low a figure risks overload.
func demandMoved(stored, now string) bool {
	before, err := policy.ParseDemand(stored)
	after, _ := strconv.ParseFloat(now, 64)
	return err != nil || math.Abs(after-before) >= 1 && (after > 1.02*before || after < 0.95*before)
}
