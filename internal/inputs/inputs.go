// Package inputs reads a shard's stored keys, those of its sources among them, as the policy takes them.
package inputs

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// maxWarnings keeps a shard with very many stray keys from swelling its recommendation.
const maxWarnings = 12

// PartOfSpec reports whether a key's value merges into the spec.
func PartOfSpec(key string) bool { return key == watch.Spec || key == watch.Measured }

// WithoutSpec returns a shard less the inputs that are costly to read.
func WithoutSpec(stored watch.Shard) watch.Shard {
	stored.Inputs = slices.DeleteFunc(slices.Clone(stored.Inputs), func(in watch.Input) bool { return PartOfSpec(in.Key) })
	return stored
}

// Parts returns the shards of a cluster that a source has found under this name, which then gets no advice itself.
func Parts(stored watch.Shard) []string {
	for _, in := range stored.Inputs {
		if strings.HasPrefix(in.Key, watch.Sources+"/") && strings.Contains(in.Value, `"parts"`) {
			state, _ := ParseSource(in.Value)
			return state.Parts
		}
	}
	return nil
}

// Read gathers a shard's inputs.
func Read(keys watch.Keys, name string, stored watch.Shard, defaults policy.Spec) policy.Inputs {
	r := reader{keys: keys, Inputs: policy.Inputs{
		Shard: name, Defaults: defaults, Replicas: stored.Members,
		Revision: stored.Revision, SpecKey: keys.Input(name, watch.Spec),
	}}
	for _, in := range stored.Inputs {
		if err := r.read(in); err != nil {
			r.fault(in.Key, err)
		}
	}
	r.Spec = r.Spec.Over(r.shared)
	for _, report := range stored.Balancers {
		var b policy.Balancer
		if json.Unmarshal([]byte(report.Value), &b) == nil { // one that cannot be read says nothing
			r.Balancers = append(r.Balancers, b)
		}
	}
	if r.Replicas > policy.MaxReplicas {
		r.Replicas = 0
		r.fault(watch.Members, fmt.Errorf("there are more than the limit of %s", text.Grouped(policy.MaxReplicas)))
	}
	// Part of the demand is not the demand, and members are no stand-in for a count that is missing.
	if r.DemandGap != "" || r.badDemand {
		r.Demand = nil
	}
	if r.ReplicasGap != "" {
		r.Replicas = 0
	}
	if len(r.Warnings) > maxWarnings {
		r.Warnings = append(r.Warnings[:maxWarnings], "Further warnings are left out.")
	}
	return r.Inputs
}

// reader gathers a shard's keys into policy.Inputs.
type reader struct {
	policy.Inputs
	keys      watch.Keys
	badDemand bool
	// shared is the spec of the cluster that the shard is part of.
	shared policy.Spec
}

func (r *reader) fault(key string, err error) {
	switch kind, _, _ := strings.Cut(key, "/"); kind {
	case watch.Replicas:
		r.Replicas = 0
	case watch.Demand:
		r.badDemand = true
	}
	r.Faults = append(r.Faults, policy.Fault{
		Key: r.keys.Input(r.Shard, text.Printable(text.Clip(key))), Err: err, InSpec: PartOfSpec(key),
	})
}

func (r *reader) read(in watch.Input) (err error) {
	if len(in.Value) > watch.MaxValueBytes {
		return fmt.Errorf("the value is %s bytes, above the limit of 1 MiB", text.Grouped(len(in.Value)))
	}
	switch kind, id, _ := strings.Cut(in.Key, "/"); {
	case in.Key == watch.Spec:
		r.Spec, err = policy.ParseSpec(in.Value)
	case in.Key == watch.Replicas:
		r.Replicas, err = policy.ParseReplicas(in.Value)
	case kind == watch.Demand:
		var demand float64
		if demand, err = policy.ParseDemand(in.Value); r.Demand != nil {
			demand += *r.Demand
		}
		r.Demand = &demand
	case in.Key == watch.Measured:
		var m policy.Measured
		if m, err = policy.ParseMeasured(in.Value); err == nil {
			r.Measured = &m
		}
	case in.Key == watch.Applied:
		var pair policy.Pair
		if pair, err = policy.ParsePair(in.Value); err == nil {
			r.Applied = &pair
		}
	case kind == watch.Drained && id != "":
		r.Drained = append(r.Drained, id)
	case kind == watch.Sources && id != "":
		err = r.readSource(text.Printable(text.Clip(id)), in.Value)
	case len(r.Warnings) <= maxWarnings:
		r.Warnings = append(r.Warnings, fmt.Sprintf("The key %s is not an input and is ignored; %s", text.Quote(in.Key),
			text.Suggest(in.Key, []string{watch.Spec, watch.Replicas, watch.Members + "/ID", watch.Demand, watch.Measured, watch.Applied})))
	}
	return err
}

func (r *reader) readSource(kind, document string) error {
	state, err := ParseSource(document)
	for _, warning := range state.Warnings {
		r.Warnings = append(r.Warnings, "The "+kind+" source: "+text.Printable(text.ClipTo(warning, 500)))
	}
	if state.Live != nil {
		r.Live = state.Live
	}
	if state.Spec != "" {
		var err error
		if r.shared, err = policy.ParseSpec(state.Spec); err != nil {
			r.Faults = append(r.Faults, policy.Fault{Key: r.keys.Input(text.Printable(state.PartOf), watch.Spec), Err: err, InSpec: true})
		}
	}
	if state.Unmeasured != "" {
		r.MeasuredGap = "the " + kind + " source " + text.Printable(text.ClipTo(state.Unmeasured, 200))
		if r.Replicas == 0 {
			r.ReplicasGap = r.MeasuredGap
		}
	}
	if slices.Contains(state.Missing, watch.Replicas) {
		r.ReplicasGap = "the " + kind + " source has no current replica count"
	}
	if !state.FailingSince.IsZero() && r.Replicas == 0 {
		r.ReplicasGap = "the " + kind + " source is failing, as its warning says"
	}
	if slices.Contains(state.Missing, watch.Demand) {
		r.DemandGap = "the " + kind + " source has no current demand"
	}
	return err
}
