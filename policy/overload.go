package policy

import (
	"cmp"
	"time"
)

// spare is the room beyond the peak with which an overloaded shard need not wait.
const spare = 0.1

// room is a spell in which an overloaded shard could have had a better read.
type room struct {
	since time.Time
	// readSize is the largest that has fitted throughout, or MaxReplicas while the targets could be met.
	readSize int
}

// leaveOverload is steady for a shard that was overloaded, whose read size need not fall.
func (d *decision) leaveOverload(s *solver, optimum Recommendation) Recommendation {
	n, held := optimum.Replicas, d.last.Pair
	peak, _ := s.load(optimum.SizedForDemand)
	roomy := peak * (1 + spare)
	if optimum.Status == Overloaded && held == optimum.Pair || roomy.fits(n, optimum.ReadSize) {
		return optimum
	}
	if optimum.Status == OK {
		d.memory.metSince = cmp.Or(d.before.metSince, d.now)
		due := d.memory.metSince.Add(d.stability.Settle)
		if !d.now.Before(due) {
			d.memory.metSince = time.Time{}
			return optimum
		}
		d.wake(due)
	}
	if r, _ := s.largestFitting(n, optimum.ReadSize, roomy); r > held.ReadSize {
		held = s.freshest(n, r)
	} else if other := s.freshest(n, held.ReadSize); d.better(s, n, other, held) {
		held = other
	}

	if optimum.Status == OK || optimum.ReadSize > held.ReadSize {
		fresh := room{d.now, MaxReplicas}
		if optimum.Status == Overloaded {
			fresh.readSize = optimum.ReadSize
		}
		d.memory.room = cmp.Or(d.before.room, d.storedRoom(), fresh)
		d.memory.room.readSize = min(d.memory.room.readSize, fresh.readSize)
		if d.memory.room.readSize <= held.ReadSize {
			d.memory.room = fresh
		}
		switch {
		case d.now.Before(d.memory.room.since.Add(d.stability.Settle)):
		case d.memory.room.readSize >= optimum.ReadSize:
			d.memory.room, d.memory.metSince = room{}, time.Time{}
			return optimum
		default:
			held, d.memory.room = s.freshest(n, d.memory.room.readSize), fresh
		}
		d.wake(d.memory.room.since.Add(d.stability.Settle))
	}

	rec := s.blank(n)
	rec.SizedForDemand, rec.ReplicasNeeded = optimum.SizedForDemand, optimum.ReplicasNeeded
	s.showOverloaded(&rec, held)
	wanted, _ := s.optimum(n)
	present, _ := s.load(d.in.Demand)
	// While the peak itself rules out a better read, there is nothing new to say.
	peakBinds := held.ReadSize < wanted.ReadSize && !peak.fits(n, held.ReadSize+1)
	if d.memory.room == (room{}) || peakBinds && d.last.Pending == nil {
		rec.Reason = s.explainOverloaded(&rec, wanted, present.fits(n, held.ReadSize))
		return rec
	}
	next := optimum.Pair
	if d.memory.room.readSize < next.ReadSize {
		next = s.freshest(n, d.memory.room.readSize)
	}
	rec.Optimal, rec.Pending = &Option{optimum.Pair, *optimum.Figures}, &Pending{next, d.memory.room.since}
	rec.Reason = s.explainRecovering(&rec)
	return rec
}

// storedRoom lets a restart go on with a wait that the recommendation shows.
func (d *decision) storedRoom() room {
	p := d.last.Pending
	if p == nil || p.Since.After(d.now) || !p.within(MaxReplicas) {
		return room{}
	}
	// A pending read that is no larger stands for leaving overload.
	return room{p.Since, max(p.ReadSize, d.last.ReadSize+1)}
}
