package policy

import (
	"math"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

func (c capacity) usable() float64 { return c.readsPerNode * c.maxUtilization }

// MaxDemand returns the most client reads a second that a shard can serve, or 0
// if the spec has no capacity.
func (s Spec) MaxDemand(replicas, readSize int) float64 {
	return text.Round(float64(replicas)*s.capacity.value.usable()/float64(readSize), 14)
}

// load is a demand set against a capacity, as the replicas that each unit of
// read size keeps busy. The zero load fits anywhere.
type load float64

func (s *solver) load(demand *float64) (l load, known bool) {
	if demand == nil || !s.spec.capacity.set {
		return 0, false
	}
	return load(*demand / model.Allow(s.spec.capacity.value.usable())), true
}

func (l load) fits(replicas, readSize int) bool { return l.replicasFor(readSize) <= replicas }

func (l load) replicasFor(readSize int) int {
	return int(min(math.Ceil(float64(l)*float64(readSize)), MaxReplicas+1))
}

// largestFitting returns the largest read size up to most that fits, or else the least allowed.
func (s *solver) largestFitting(replicas, most int, l load) (readSize int, fits bool) {
	least, _ := s.spec.readSizeRange(replicas)
	fitting := firstTrue(least, most, func(r int) bool { return !l.fits(replicas, r) }) - 1
	return max(fitting, least), fitting >= least
}

// leastFitting returns the least replica count, from the given one up to
// max_replicas, whose own answer fits the load.
//
// Fitting is not monotone in n, but the read size needed is. So if n needs r
// and does not fit, nothing below the replicas that r keeps busy can, and the
// climb skips no answer.
func (s *solver) leastFitting(from int, l load) Replicas {
	if s.spec.synchronous.set {
		return s.leastFittingWaiting(from, l)
	}
	least, most := s.spec.ReplicaRange()
	r, stride := 1, 1
	for n, climbs := max(from, least), 0; n <= most && s.ctx.Err() == nil; climbs++ {
		var ok bool
		if r, ok = s.smallestReadSize(n, r); !ok {
			break
		}
		if l.fits(n, r) {
			return Replicas(n)
		}
		// Where r grows about as fast as capacity does, the climb takes tiny
		// steps. A bound then rules out whole ranges of r at once.
		if climbs >= 8 && l.replicasFor(r) <= most {
			if s.model.FeasibleAlong(s.search(MaxReplicas, r), float64(l), min(r+stride, MaxReplicas)) {
				stride = max(1, stride/2)
			} else {
				r, stride = r+stride+1, 2*stride
			}
		}
		n = l.replicasFor(r)
	}
	return OutOfRange
}
