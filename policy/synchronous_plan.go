package policy

import (
	"fmt"

	"github.com/freshd/freshd/internal/parse/text"
)

// With synchronous writes a larger shard can be the fresher, as more of its replicas answer within
// max_commit. So no size tells of another, and each is tried in turn.

// mostSizesTried bounds a search for a size that has no stated bound.
const mostSizesTried = 1000

// leastFittingWaiting is leastFitting for synchronous writes.
func (s *solver) leastFittingWaiting(from int, l load) Replicas {
	least, most := s.spec.ReplicaRange()
	from = max(from, least, l.replicasFor(max(1, s.spec.bounds.value.minReadSize)))
	if s.spec.bounds.value.maxReplicas == 0 {
		most = min(most, from+mostSizesTried)
	}
	for n := from; n <= most && s.ctx.Err() == nil; n++ {
		// The smallest read that meets the targets fits if the largest that fits meets them.
		if r, fits := s.largestFitting(n, s.largestReadSize(n), l); fits && s.feasible(n, r) {
			return Replicas(n)
		}
	}
	return OutOfRange
}

// planWaiting fills in a plan for synchronous writes. Sizes that cannot meet the targets are in no step.
func (s *solver) planWaiting(g *Growth, first, last int) {
	unmet := 0
	for n := first; n <= last && s.ctx.Err() == nil; n++ {
		r, ok := s.smallestReadSize(n, 1)
		switch previous := len(g.Steps) - 1; {
		case !ok:
			unmet++
		case previous >= 0 && g.Steps[previous].ToReplicas == n-1 && g.Steps[previous].ReadSize == r:
			g.Steps[previous].ToReplicas = n
		default:
			g.Steps = append(g.Steps, Step{FromReplicas: n, ToReplicas: n, Pair: Pair{ReadSize: r}})
		}
	}
	largest, reached := 0, first-1
	for i, step := range g.Steps {
		g.Steps[i] = s.step(step.FromReplicas, step.ToReplicas, step.ReadSize)
		largest, reached = max(largest, step.ReadSize), step.ToReplicas
	}
	g.Reason = fmt.Sprintf("Up to %s, no shard needs more than read size %d to meet %s within the %s. The leaders that it needs change with its size.",
		text.Plural(last, "replica"), largest, s.targets(), s.spec.commitLimit())
	if reached < last {
		g.InfeasibleFrom = reached + 1
		g.Reason = fmt.Sprintf("No size from %s to %s meets the target. %s", text.Grouped(reached+1), text.Plural(last, "replica"), s.solve(reached+1, nil, nil, Pair{}).Reason)
	}
	if skipped := unmet - (last - reached); skipped > 0 {
		g.Warnings = append(g.Warnings, text.Plural(skipped, "size")+" that cannot meet the target are in no step. A larger shard can, since more of its replicas answer in time.")
	}
}
