package policy

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// blameServer adds to the reason when one slow server is all that rules out single reads.
func (s *solver) blameServer(rec *Recommendation) {
	if !s.spec.servers.set || s.spec.synchronous.set || rec.Status == OK && s.meets(rec.Replicas, Pair{1, 1}) {
		return
	}
	r, err := newRouter(s.ctx, s.spec, s.spec.servers.value)
	if err != nil {
		return
	}
	// The pair's reads go to every server that answers, behind or not.
	even, slowest, count := make([]float64, len(r.servers)), -1, 0.0
	cost := func(i int) float64 { return max(r.costs[0][i], r.costs[1][i]) }
	for i, sv := range r.servers {
		if (sv.state == Serving || sv.state == Behind) && !sv.live.Drained {
			even[i], count = 1, count+1
			if !sv.primary && (slowest < 0 || cost(i) > cost(slowest)) {
				slowest = i
			}
		}
	}
	if slowest < 0 || r.costs.Worst(even) <= model.Allow(count) {
		return
	}
	// With one follower, the rest is the primary alone, which shows nothing.
	even[slowest] = 0
	if r.costs.Worst(even) <= model.Allow(count-1) && (count > 2 || r.servers[slowest].state == Behind) {
		rec.Reason += fmt.Sprintf(" One server is the cause: %s %s. Without it single reads meet the target, and the weights steer them away from it.",
			r.servers[slowest].name, r.describeLag(slowest))
	}
}

// stall is a spell in which a server fell far behind.
type stall struct {
	server string
	// to is zero while it lasts. From countsUntil it is no longer in the measurement.
	from, to, countsUntil time.Time
	// first and count say which of the measured rounds it covers.
	first, count int
}

func readStall(n *document.Node) stall {
	f := n.Fields("server", "from", "to", "counts_until", "first_round", "rounds")
	s := stall{server: f.Get("server").Name(), from: f.Get("from").Time()}
	if f.Has("to") {
		s.to, s.countsUntil = f.Get("to").Time(), f.Get("counts_until").Time()
	}
	s.first, s.count = f.Get("first_round").Count(0, math.MaxInt32), f.Get("rounds").Count(0, math.MaxInt32)
	return s
}

func timeOfDay(t time.Time) string { return t.UTC().Format(time.TimeOnly) + " UTC" }

func (s stall) String() string {
	if s.to.IsZero() {
		return fmt.Sprintf("%s has been stalled since %s", s.server, timeOfDay(s.from))
	}
	return fmt.Sprintf("%s stalled for %s, until %s", s.server, Seconds(text.Round(s.to.Sub(s.from).Seconds(), 2)), timeOfDay(s.to))
}

// blameStalls adds to the reason when a stall holds the read size up, and says when that ends.
func (d *decision) blameStalls(s *solver, rec *Recommendation) {
	stalls := d.in.Measured.stalls
	if p := rec.Pending; p != nil && p.ReadSize < rec.ReadSize {
		for _, st := range slices.Backward(stalls) {
			// The wait began as the stall left the measurement.
			if !st.to.IsZero() && st.to.Before(p.Since) && p.Since.Before(st.countsUntil.Add(time.Minute)) {
				rec.Reason += fmt.Sprintf(" The read size rose because %v; it falls at %s.", st, timeOfDay(p.Since.Add(d.stability.Settle)))
				return
			}
		}
	}
	calm, last := d.in.Measured.calmRounds()
	if last.server == "" || len(calm) == 0 {
		return
	}
	without := *s
	without.system.Delay = model.Rounds(calm)
	without.model = model.New(s.ctx, without.system)
	if pair, ok := without.optimum(rec.Replicas); !ok || rec.Status == OK && pair.ReadSize >= rec.ReadSize || rec.Status == Overloaded && pair.ReadSize > rec.ReadSize {
		return
	}
	if last.to.IsZero() {
		rec.Reason += fmt.Sprintf(" %v, which holds the read size up.", last)
		return
	}
	rec.Reason += fmt.Sprintf(" %v, which holds the read size up. The stall leaves the measurement at %s, so the read size can fall by about %s.",
		last, timeOfDay(last.countsUntil), timeOfDay(last.countsUntil.Add(d.stability.Settle)))
}

// calmRounds returns the rounds that no stall covers, and the last stall to cover any.
func (m *Measured) calmRounds() (calm [][]float64, last stall) {
	stalls := m.stalls
	for i, round := range m.spec.delay.value.rounds {
		if at := slices.IndexFunc(stalls, func(st stall) bool { return st.first <= i && i < st.first+st.count }); at < 0 {
			calm = append(calm, round)
		} else if last.server == "" || !last.to.IsZero() && (stalls[at].to.IsZero() || stalls[at].to.After(last.to)) {
			last = stalls[at]
		}
	}
	return calm, last
}
