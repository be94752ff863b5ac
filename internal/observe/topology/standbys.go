package topology

import (
	"cmp"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

// Standbys is the primary's setting for synchronous replicas, with the servers that it comes to.
type Standbys struct {
	policy.Standbys
	Until store.Stage
	// Awaited are the addresses of the Candidates, as far as they can be told.
	Awaited []string
}

// Standbys matches the names in the primary's setting with the replicas.
func (r *Roster) Standbys(c Cluster) Standbys {
	said := c.Primary.Synchrony
	linked := slices.DeleteFunc(slices.Clone(c.Replicas), func(s *Server) bool { return s.Unlinked })
	candidates := candidatesOf(said)
	out := Standbys{Until: said.Until, Standbys: policy.Standbys{
		Dialect: policy.Dialect(said.Lever), Count: said.Count, Applied: said.Count > 0 && said.Until == store.Applied, Candidates: len(candidates),
	}}
	if out.Dialect == policy.PostgreSQL && len(r.seeds.Members) > 0 {
		out.Dialect = policy.Patroni
	}
	for _, s := range linked {
		// One that is silent may have gone, and so is no sign of a cascade.
		if s.Current() {
			out.Cascading++
		}
	}
	out.Cascading = max(0, out.Cascading-c.Primary.Downstream)

	allNamed := true
	for _, s := range linked {
		name := cmp.Or(r.Member(s.Address), s.Alias)
		connected := countName(said.Connected, name)
		everyOne := len(candidates) == len(said.Connected) && out.Cascading == 0
		if len(candidates) > 0 && (everyOne || connected > 0 && countName(candidates, name) == connected) {
			out.Awaited = append(out.Awaited, s.Address)
		}
		if allNamed = allNamed && (connected > 0 || out.Cascading > 0 && name != ""); connected > 0 && !r.Drained(s.Address) {
			out.Names = append(out.Names, name)
		}
	}
	if !allNamed {
		out.Names = slices.Clone(said.Connected)
	}
	// One that is away for a moment stays in the list.
	out.Names = append(out.Names, slices.DeleteFunc(slices.Clone(said.Listed), func(name string) bool {
		return name == store.AnyName || countName(out.Names, name) > 0
	})...)
	out.Names = slices.Compact(slices.Sorted(slices.Values(out.Names)))
	return out
}

// candidatesOf returns the names of the connected replicas that can end a commit's wait.
func candidatesOf(s store.Synchrony) []string {
	priority := func(name string) int {
		return slices.IndexFunc(s.Listed, func(listed string) bool { return listed == store.AnyName || strings.EqualFold(listed, name) })
	}
	names := slices.DeleteFunc(slices.Clone(s.Connected), func(name string) bool { return priority(name) < 0 })
	if s.Quorum {
		return names
	}
	slices.SortStableFunc(names, func(a, b string) int { return priority(a) - priority(b) })
	return names[:min(s.Count, len(names))]
}

func countName(names []string, name string) (count int) {
	for _, each := range names {
		if strings.EqualFold(each, name) {
			count++
		}
	}
	return count
}
