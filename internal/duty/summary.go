package duty

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// Health says in a word how a daemon fares.
type Health string

// The healths.
const (
	Up Health = "up"
	// Impaired cannot reach the servers of some shard that it probes.
	Impaired Health = "impaired"
	Leaving  Health = "leaving"
	// Down is a peer of the group that has no place in the election.
	Down Health = "down"
	// Unknown has announced nothing.
	Unknown Health = "unknown"
)

// Summary is one daemon, for people and for programs. It is released, so fields may only be added.
type Summary struct {
	Name    string `json:"name"`
	Health  Health `json:"health"`
	Active  bool   `json:"active"`
	Version string `json:"version,omitempty"`
	Listen  string `json:"listen,omitempty"`
	Agent   string `json:"agent,omitempty"`
	// Probes are its shards, sorted. It Stores some of them, and is Blind to some.
	Probes []string `json:"probes"`
	Stores []string `json:"stores"`
	Blind  []string `json:"blind"`
}

// Summaries returns one for each live daemon, and for each peer that is not, by name.
func (roll Roll) Summaries() []Summary {
	all := []Summary{}
	for place, d := range roll {
		// One that has restarted leaves its old record for a moment.
		if d.Name == "" || !slices.ContainsFunc(roll[place+1:], func(later Daemon) bool { return later.Name == d.Name }) {
			all = append(all, roll.summary(place))
		}
	}
	for _, d := range roll {
		for _, peer := range d.Peers {
			if !slices.ContainsFunc(all, func(s Summary) bool { return s.Name == peer }) {
				all = append(all, newSummary(peer, Down))
			}
		}
	}
	slices.SortFunc(all, func(a, b Summary) int { return strings.Compare(a.Name, b.Name) })
	return all
}

func newSummary(name string, health Health) Summary {
	return Summary{Name: name, Health: health, Probes: []string{}, Stores: []string{}, Blind: []string{}}
}

func (roll Roll) summary(place int) Summary {
	d := roll[place]
	s := newSummary(cmp.Or(d.Name, d.ID), Up)
	s.Active, s.Version, s.Listen, s.Agent = place == 0, d.Version, d.Listen, d.Agent
	for _, shard := range slices.Sorted(maps.Keys(d.Shards)) {
		probe := d.Shards[shard]
		if !probe.Runs() {
			continue
		}
		s.Probes = append(s.Probes, shard)
		if cmp.Or(roll.claimant(shard), roll[0].ID) == d.ID {
			s.Stores = append(s.Stores, shard)
		}
		if probe.State == Blind {
			s.Blind = append(s.Blind, shard)
		}
	}
	switch {
	case d.Name == "":
		s.Health = Unknown
	case d.Leaving:
		s.Health = Leaving
	case len(s.Blind) > 0:
		s.Health = Impaired
	}
	return s
}
