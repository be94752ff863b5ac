package duty

import (
	"cmp"
	"slices"
)

// Duties are one daemon's, by the names of shards. With the zero Duties it probes all, and stores them while it is active.
type Duties struct {
	// Elsewhere are those that it leaves to other probers.
	Elsewhere map[string]bool
	// Claims are those that it is to claim, and Stores those of them whose claim holds.
	Claims, Stores map[string]bool
	// Yields are those that another stores, or is about to.
	Yields map[string]bool
	// Newest has when the latest of the other probers of each began. Its storer then writes its history, for that one to go on from.
	Newest map[string]int64
	// Owes counts those that it probes only until a successor steers.
	Owes int
}

// Decide returns a daemon's duties. It takes the roll as stored, and the daemon as it is now.
func Decide(stored Roll, own Daemon) Duties {
	roll := slices.Clone(stored)
	place := slices.IndexFunc(roll, func(d Daemon) bool { return d.ID == own.ID })
	isListed := place >= 0
	if isListed {
		roll[place] = own
	} else {
		roll = append(roll, own)
	}
	d := Duties{Elsewhere: map[string]bool{}, Claims: map[string]bool{}, Stores: map[string]bool{}, Yields: map[string]bool{}, Newest: map[string]int64{}}
	if probers := roll.probers(); probers > 0 {
		d.divide(roll, own, roll.spread(probers))
	}
	for shard := range own.Shards {
		for _, other := range roll {
			if since := other.Shards[shard].Since; other.ID != own.ID && since > d.Newest[shard] {
				d.Newest[shard] = since
			}
		}
		claimant, storer := stored.claimant(shard), roll.storer(shard)
		switch {
		case claimant != "" && claimant != own.ID, storer != "" && storer != own.ID:
			d.Yields[shard] = true
		case place > 0 && storer == own.ID:
			d.Claims[shard] = true
			d.Stores[shard] = claimant == own.ID
		}
	}
	return d
}

func (d *Duties) divide(roll Roll, own Daemon, chosen map[string][]string) {
	for shard, probe := range own.Shards {
		isChosen := slices.Contains(chosen[shard], own.Name) && !own.Leaving
		switch {
		case isChosen, len(chosen[shard]) == 0 && probe.Runs():
		case !probe.Runs(), probe.State == Blind, roll.haveTakenOver(shard, chosen[shard]):
			d.Elsewhere[shard] = true
		default:
			d.Owes++
		}
	}
}

// haveTakenOver reports whether some of the chosen steer a shard, and the others have found that they cannot.
func (roll Roll) haveTakenOver(shard string, chosen []string) (some bool) {
	for _, name := range chosen {
		switch roll.named(name).Shards[shard].State {
		case Steering:
			some = true
		case Blind:
		default:
			return false
		}
	}
	return some
}

// claimant returns the ID of the first that claims a shard, or nothing.
func (roll Roll) claimant(shard string) string {
	for _, d := range roll {
		if d.Shards[shard].Claims {
			return d.ID
		}
	}
	return ""
}

// storer returns the ID of the daemon that is to store a shard, or nothing.
// The one that does so goes on, unless it is blind or another is clearly nearer.
func (roll Roll) storer(shard string) string {
	if len(roll) == 0 {
		return ""
	}
	if !roll[0].has(shard) {
		return roll[0].ID // whose configuration is the one in force
	}
	probers := roll.Of(shard)
	if len(probers) == 0 {
		return ""
	}
	present := probers[0]
	if at := slices.IndexFunc(probers, func(d Daemon) bool { return d.Shards[shard].Claims }); at >= 0 {
		present = probers[at]
	} else if roll.probers() > 0 { // the one that has probed longest has the history that was not written yet
		present = slices.MinFunc(probers, func(a, b Daemon) int { return cmp.Compare(a.Shards[shard].Since, b.Shards[shard].Since) })
	}
	steering := slices.DeleteFunc(probers, func(d Daemon) bool { return d.Leaving || d.Shards[shard].State != Steering })
	if len(steering) == 0 {
		return present.ID
	}
	nearest := slices.MinFunc(steering, func(a, b Daemon) int { return cmp.Compare(a.Shards[shard].RoundTrip, b.Shards[shard].RoundTrip) })
	if probe := present.Shards[shard]; probe.State == Blind || ClearlyLonger(probe.RoundTrip, nearest.Shards[shard].RoundTrip) {
		return nearest.ID
	}
	return present.ID
}

// ClearlyLonger reports whether one round trip, in milliseconds, exceeds another by more than they vary.
func ClearlyLonger(trip, other int) bool { return trip > other+other/4+2 }
