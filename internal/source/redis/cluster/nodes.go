package cluster

import (
	"cmp"
	"maps"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
)

// group is one shard of a cluster, as CLUSTER NODES gives it.
type group struct {
	// addresses has the primary's first.
	addresses []string
	slots     slots
	failing   bool
}

// parseNodes returns the shards that own a slot, by their lowest. host is that of the server asked.
// byName takes the host names that servers announce, which their certificates are for.
func parseNodes(nodes, host string, byName bool) (groups []group) {
	byPrimary, replicas := map[string]*group{}, map[string][]string{}
	for line := range strings.Lines(nodes) {
		f := strings.Fields(line)
		if len(f) < 8 {
			continue
		}
		address, rest, _ := strings.Cut(f[1], "@")
		name := ""
		if extras := strings.Split(rest, ","); byName && len(extras) > 1 {
			name = extras[1]
		}
		colon, flags := strings.LastIndex(address, ":"), strings.Split(f[2], ",")
		if colon < 0 || slices.Contains(flags, "noaddr") || slices.Contains(flags, "handshake") {
			continue
		}
		// A server that has met no other does not know its own address.
		address = net.JoinHostPort(cmp.Or(name, address[:colon], host), address[colon+1:])
		if !slices.Contains(flags, "master") {
			replicas[f[3]] = append(replicas[f[3]], address)
		} else if owned := parseSlots(f[8:]); len(owned) > 0 {
			byPrimary[f[0]] = &group{[]string{address}, owned, slices.Contains(flags, "fail") || slices.Contains(flags, "fail?")}
		}
	}
	for id, g := range byPrimary {
		g.addresses = append(g.addresses, slices.Sorted(slices.Values(replicas[id]))...)
		groups = append(groups, *g)
	}
	slices.SortFunc(groups, func(a, b group) int { return a.slots[0].from - b.slots[0].from })
	return groups
}

// nameGroups gives each shard the name that its servers had, or else its lowest
// slot, counting on past any name in use. So a name outlasts a failover, and a move of slots.
func nameGroups(groups []group, members map[string][]string) []string {
	names, free := make([]string, len(groups)), slices.Sorted(maps.Keys(members))
	// The primary speaks first: a shard that loses its last slot becomes replicas of another.
	for _, speakers := range []int{1, math.MaxInt} {
		for i, g := range groups {
			at := slices.IndexFunc(free, func(name string) bool {
				return slices.ContainsFunc(g.addresses[:min(speakers, len(g.addresses))], func(a string) bool { return slices.Contains(members[name], a) })
			})
			if names[i] == "" && at >= 0 {
				names[i] = free[at]
				free = slices.Delete(free, at, at+1)
			}
		}
	}
	for i, g := range groups {
		for slot := g.slots[0].from; names[i] == ""; slot++ {
			if name := strconv.Itoa(slot); !slices.Contains(names, name) {
				names[i] = name
			}
		}
	}
	return names
}
