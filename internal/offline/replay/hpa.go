package replay

import (
	"math"
	"time"
)

// HPA is the rule of Kubernetes' Horizontal Pod Autoscaler, with some settings.
type HPA struct {
	// Utilization is its target, as a part of what a replica may serve.
	Utilization float64 `json:"utilization"`
	// Hold is for how long it keeps the largest size that it has wanted.
	Hold float64 `json:"hold_seconds"`
	Outcome
}

// tolerance is the change in load that the HPA ignores.
const tolerance = 0.1

// hpaOrders gives the rule what freshd knows too: that a spare primary serves no reads, and the replicas to have on top.
// It fills orders, as a list for each of its many trials would be much garbage.
func (s *sizer) hpaOrders(orders []int, utilization float64, hold time.Duration, peakSize int) []int {
	idle := 0
	if s.options.PerReplica > 0 && s.serves(1) < s.options.PerReplica/2 {
		idle = 1
	}
	unit := s.options.PerReplica
	if unit == 0 {
		unit = max(s.serves(peakSize)/float64(peakSize), 1e-9)
	}
	least, most := s.spec.ReplicaRange()
	wanted, size := window{width: hold}, 0.0
	for i, m := range s.moments {
		desired := size
		if load := m.Demand / (utilization * unit); math.Abs(load-size) > tolerance*size {
			desired = min(math.Ceil(load), float64(most))
		}
		desired = max(desired, 1)
		// It grows at once, and shrinks only to the largest size that it has lately wanted.
		size = max(desired, min(size, wanted.highest(desired, m.From, m.From)))
		orders[i] = min(max(int(size)+idle+s.options.Spare, least), most)
	}
	return orders
}

func (s *sizer) compareWithHPA(report *SizingReport) {
	orders := make([]int, len(s.moments))
	try := func(utilization float64, hold time.Duration) HPA {
		return HPA{utilization, hold.Seconds(), s.score(s.hpaOrders(orders, utilization, hold, report.Fixed.Replicas))}
	}
	const usual, usualHold = 0.8, 5 * time.Minute
	report.HPA = try(usual, usualHold)
	for i, size := range s.hpaOrders(orders, usual, usualHold, report.Fixed.Replicas) {
		s.moments[i].HPA = int32(size)
	}
	for _, minutes := range []time.Duration{5, 15, 30, 60, 120, 240, 480, 720, 1440} {
		low, high := 0.02, 2.0
		for range 10 {
			tried := try(math.Sqrt(low*high), minutes*time.Minute)
			if tried.Short > report.Short {
				high = tried.Utilization
				continue
			}
			low = tried.Utilization
			if report.TunedHPA == nil || tried.ReplicaHours < report.TunedHPA.ReplicaHours {
				report.TunedHPA = &tried
			}
		}
	}
}
