package advisor

import (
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
	return a.inputs(name, inputs.WithoutSpec(stored)).Demand
}

func (a *Advisor) inputs(name string, stored watch.Shard) policy.Inputs {
	return inputs.Read(a.keys, name, stored, a.settings.Load().Defaults)
}
