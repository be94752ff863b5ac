package advisor

import (
	"slices"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Inputs reads a shard's inputs as they now stand in the mirror.
func (a *Advisor) Inputs(name string) (in policy.Inputs, found bool) {
	stored, _ := a.mirror.Shard(name)
	return a.inputs(name, stored), stored.HasInputs()
}

// Demand returns a shard's present demand, or nil if it is not known.
func (a *Advisor) Demand(name string) *float64 {
	stored, _ := a.mirror.Shard(name)
	return a.inputs(name, withoutSpec(stored)).Demand
}

// withoutSpec drops, in place, the inputs that are costly to read.
func withoutSpec(stored watch.Shard) watch.Shard {
	stored.Inputs = slices.DeleteFunc(stored.Inputs, func(in watch.Input) bool { return inputs.PartOfSpec(in.Key) })
	return stored
}

func (a *Advisor) inputs(name string, stored watch.Shard) policy.Inputs {
	return inputs.Read(a.keys, name, stored, a.settings.Load().Defaults)
}
