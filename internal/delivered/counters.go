package delivered

import (
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/policy"
)

// interval is the time between two readings of the counters, with each server's reads in it.
type interval struct {
	from, to clock.Instant
	// reads lacks a server whose count is not known.
	reads map[string]float64
}

// account is what the ledger remembers of one server.
type account struct {
	identity string
	primary  bool
	// total is the most reads that it has been seen to have served, the probes' own aside.
	total int64
	// busy counts the intervals in a row in which it served reads, and stray those in which it did so with no weight.
	busy, stray int
	// expected is how many reads its share explained in the last interval.
	expected float64
	// idle is for how long it has had a weight and served none.
	idle time.Duration
	// strayed is when it was last found to serve reads with no weight.
	strayed clock.Instant
}

// readCounters returns the reads that each server has served since the last call.
func (l *Ledger) readCounters(servers []*topology.Server) map[string]float64 {
	reads, accounts := map[string]float64{}, map[string]*account{}
	for _, s := range servers {
		total, a := s.Reads-s.NotDemand, l.servers[s.Address]
		// A probe's own reads may be counted a moment before the server counts them. A greater fall is a reset.
		const reset = 1000
		switch {
		case s.Uncounted != "":
		case a == nil || a.identity != s.Identity || a.primary != s.Primary || total < a.total-reset:
			accounts[s.Address] = &account{identity: s.Identity, primary: s.Primary, total: total, strayed: clock.LongAgo}
		default:
			reads[s.Address] = float64(max(0, total-a.total))
			a.total = max(a.total, total)
			accounts[s.Address] = a
		}
	}
	l.servers = accounts
	return reads
}

// Warnings names the replicas whose reads do not follow their weights.
func (l *Ledger) Warnings(now clock.Instant) (warnings []string) {
	if l.table == nil {
		return nil
	}
	// The cause of a miss is named for as long as the miss counts.
	lately := lag.UnmeasuredAfter
	if l.shown != nil && l.shown.Status == policy.Missed {
		lately = history.Window
	}
	for _, s := range l.table.Servers {
		switch a := l.servers[s.Name]; {
		case a == nil || s.Primary:
		case now.Sub(a.strayed) < lately:
			warnings = append(warnings, s.Label()+" has served reads while it had no weight. Most likely a pool keeps its connections there; or else the balancer does not follow freshd, or clients go around it.")
		case a.idle > 30*time.Second && s.Weight > 0:
			warnings = append(warnings, s.Label()+" has a weight but serves no reads. Most likely the balancer has it drained or does not list it; or else a pool has no connection there.")
		}
	}
	return warnings
}
