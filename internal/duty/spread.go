package duty

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// probers returns how many daemons are to probe each shard, or 0 for all. While their settings differ, the greatest holds.
func (roll Roll) probers() (most int) {
	for _, d := range roll {
		if d.Name != "" && d.Probers == 0 {
			return 0
		}
		most = max(most, d.Probers)
	}
	return most
}

// bid is one daemon's for one shard.
type bid struct {
	shard, daemon string
	score         uint64
}

// bids returns those of the daemons that stay, the highest first. One that has restarted may be on the roll twice, and bids once.
func (roll Roll) bids() (all []bid) {
	for _, d := range roll {
		if d.Leaving {
			continue
		}
		for shard := range d.Shards {
			sum := sha256.Sum256([]byte(shard + "/" + d.Name))
			all = append(all, bid{shard, d.Name, binary.BigEndian.Uint64(sum[:])})
		}
	}
	slices.SortFunc(all, func(a, b bid) int { return cmp.Compare(b.score, a.score) })
	return slices.Compact(all)
}

// spread returns the names of the daemons that are to probe each shard.
//
// It is rendezvous hashing: the highest bids win, and a bid does not depend on who else lives. So few
// shards move when a daemon comes or goes. Some then pass to the next bidder, to even the loads.
func (roll Roll) spread(probers int) map[string][]string {
	bids := roll.bids()
	chosen, loads := map[string][]string{}, map[string]int{}
	for _, b := range bids {
		if len(chosen[b.shard]) < probers {
			chosen[b.shard] = append(chosen[b.shard], b.daemon)
			loads[b.daemon]++
		}
	}
	byLoad := func(a, b string) int { return cmp.Compare(loads[a], loads[b]) }
	for isEven := false; !isEven; {
		isEven = true
		for _, b := range bids {
			holders := chosen[b.shard]
			busiest := slices.MaxFunc(holders, byLoad)
			if loads[busiest] > loads[b.daemon]+1 && !slices.Contains(holders, b.daemon) {
				holders[slices.Index(holders, busiest)] = b.daemon
				loads[busiest]--
				loads[b.daemon]++
				isEven = false
			}
		}
	}
	// The next bidder may have a path that the chosen have lost.
	for _, b := range bids {
		holders := chosen[b.shard]
		mayAnySee := slices.ContainsFunc(holders, func(name string) bool { return roll.named(name).Shards[b.shard].State != Blind })
		if !mayAnySee && !slices.Contains(holders, b.daemon) {
			chosen[b.shard] = append(holders, b.daemon)
		}
	}
	return chosen
}

// named returns the zero Record if there is none. Of two with one name, the later is the one that lives.
func (roll Roll) named(name string) Record {
	for _, d := range slices.Backward(roll) {
		if d.Name == name {
			return d.Record
		}
	}
	return Record{}
}
