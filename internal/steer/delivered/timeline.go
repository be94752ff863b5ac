package delivered

import (
	"maps"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/policy"
)

// timeline is each server's share of reads over the last few seconds, by the weights.
type timeline []spell

type spell struct {
	from   clock.Instant
	shares map[string]float64
}

// remembered is for how long shares matter: an interval is entered one interval after its end.
const remembered = 3 * lag.UnmeasuredAfter

func (t *timeline) add(routing *policy.Routing, now clock.Instant) {
	shares := map[string]float64{}
	if routing.HasWeights() {
		total := 0
		for _, s := range routing.Servers {
			total += s.Weight
		}
		for _, s := range routing.Servers {
			shares[s.Name] = float64(s.Weight) / float64(total)
		}
	}
	if maps.Equal(shares, t.last()) {
		return
	}
	for len(*t) > 1 && now.Sub((*t)[1].from) > remembered {
		*t = (*t)[1:]
	}
	*t = append(*t, spell{now, shares})
}

func (t timeline) last() map[string]float64 {
	if len(t) == 0 {
		return nil
	}
	return t[len(t)-1].shares
}

// mean returns a server's mean share over the time before a moment. A balancer that asks so often is expected to give it that.
func (t timeline) mean(address string, over time.Duration, until clock.Instant) (share float64) {
	end, start := until, until.Add(-over)
	for _, s := range slices.Backward(t) {
		if s.from < end {
			from := max(s.from, start)
			share += s.shares[address] * float64(end-from) / float64(over)
			end = from
		}
		if end == start {
			break
		}
	}
	return share
}
