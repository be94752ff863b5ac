package weights

import (
	"cmp"
	"slices"
)

// Two stale servers count as equally far behind within one ratio. Once both have reads they go on doing so within a wider one.
const (
	nearlyEqual = 1.25
	stillEqual  = 2
)

// reserve returns the stale servers, which take reads only when the others cannot.
// They are in tiers of nearly equal lag, the least behind first.
func (s solver) reserve() (tiers [][]int) {
	var stale []int
	for i, server := range s.servers {
		if server.stale() {
			stale = append(stale, i)
		}
	}
	slices.SortStableFunc(stale, func(i, j int) int { return cmp.Compare(s.servers[i].Lag, s.servers[j].Lag) })
	for len(stale) > 0 {
		size := 1
		for size < len(stale) && s.sameLag(s.servers[stale[0]], s.servers[stale[size]]) {
			size++
		}
		tiers, stale = append(tiers, stale[:size]), stale[size:]
	}
	return tiers
}

func (s solver) sameLag(least, other Server) bool {
	ratio := nearlyEqual
	if least.Had > 0 && other.Had > 0 {
		ratio = stillEqual
	}
	return other.Lag <= ratio*least.Lag+s.SameLag
}
