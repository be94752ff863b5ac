package observe

import (
	"errors"
	"time"

	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

// Legacy is what the last probe knew.
type Legacy struct {
	// Table is its last. It has no servers if it was of another cluster.
	Table *steer.Table
	// Named are all the servers that it gave a balancer.
	Named []string
	// Measured marks those that it had delays for. Delays has those that are recent enough to count, for what is left of their window.
	Measured map[string]bool
	Delays   map[string][]time.Duration
}

var errWasUnavailable = errors.New("it has not answered yet")

func (w *Watch) inherit() {
	for _, address := range w.inherited.Table.Unused {
		w.Roster.Disown(address)
	}
	for _, s := range w.inherited.Table.Servers {
		w.Roster.Recall(topology.Recollection{Address: s.Name, Member: s.Member, Drained: s.Tagged, Left: s.Cause == standing.Left})
		switch {
		case s.Name == w.Roster.Primary().Address:
			if s.Cause == standing.NoAnswer {
				w.primary.outage = store.Outage{Fault: store.Fault{Err: errWasUnavailable, Cause: store.Silent}}
				w.primary.contact = contactOf(w.primary.outage)
			}
		case s.State == standing.Unavailable:
			w.Cluster.Absent = append(w.Cluster.Absent, topology.Absentee{Address: s.Name, Cause: s.Cause})
		case w.Replica(s.Name) == nil:
			r := w.addReplica(s.Name, 0)
			r.Standing, r.Measured, r.inheritedLag = s.Standing, w.inherited.Delays[s.Name], s.Lag
			r.Inherit(r.Measured, s.UsualLag)
		}
	}
}

// disownMissing makes sure that a balancer stops using the servers that have gone since the last probe.
func (w *Watch) disownMissing(found topology.Cluster) {
	for _, address := range w.inherited.Named {
		if address != found.Primary.Address && !found.HasReplica(address) {
			w.Roster.Disown(address)
		}
	}
}
