package policy

import (
	"fmt"
	"time"
)

// While reads miss their targets by far, as a pool's do, a server that is ejected again
// and again must keep up for firstWait. That doubles each time, up to longestWait. Ejections
// are forgotten once it has been back for forgetAfter.
const (
	firstWait   = 5 * time.Second
	longestWait = time.Minute
	forgetAfter = 5 * time.Minute
)

// record is what a Routing remembers of one server's ejections.
type record struct {
	ejections int
	returnsAt time.Time
}

// admit returns the servers in the states that they are to have now. Those that
// the operator lists are taken at the operator's word, and have no record.
func (d *decision) admit() ([]server, []record) {
	servers := ejected(d.spec)
	if !d.probed() {
		return servers, nil
	}
	before := map[string]Server{}
	if d.last.Routing != nil {
		for _, s := range d.last.Routing.Servers {
			before[s.Name] = s
		}
	}
	records := make([]record, len(servers))
	for i := range servers {
		s, was := &servers[i], before[servers[i].name]
		r := record{max(0, was.Ejections), was.ReturnsAt}
		switch {
		case s.state == Behind && was.State != Behind, s.state == Unavailable && was.State == Serving && !s.primary:
			if !r.returnsAt.IsZero() && d.now.Sub(r.returnsAt) >= forgetAfter {
				r.ejections = 0
			}
			r = record{ejections: r.ejections + 1}
		case s.state == Behind:
			r.returnsAt = time.Time{}
		case s.state == Serving && was.State == Behind && !s.primary:
			wait := d.returnWait(r.ejections)
			if r.returnsAt.IsZero() || r.returnsAt.After(d.now.Add(wait)) {
				r.returnsAt = d.now.Add(wait)
			}
			if d.now.Before(r.returnsAt) {
				s.state, s.why = Behind, fmt.Sprintf("has caught up, and returns at %s if it keeps up", clock(r.returnsAt))
				d.wake(r.returnsAt)
			}
		case s.state == Serving && r.ejections > 0 && r.returnsAt.IsZero():
			r.returnsAt = d.now // it came back by way of another state
		}
		records[i] = r
	}
	return servers, records
}

// returnWait comes on top of the moment for which a probe has seen the server keep up.
func (d *decision) returnWait(ejections int) time.Duration {
	if ejections < 2 || d.in.Live == nil || d.in.Live.Delivered == nil {
		return 0
	}
	// A narrow miss is the shares' business. Idling a healthy replica would only load the others.
	if got := d.in.Live.Delivered; got.Status != Missed || got.BudgetUsed == nil || *got.BudgetUsed <= tolerated {
		return 0
	}
	return min(longestWait, firstWait<<min(ejections-2, 10))
}

func listed(servers []server, records []record) []Server {
	all := make([]Server, len(servers))
	for i, s := range servers {
		all[i] = s.listed()
	}
	return withRecords(all, records)
}

func withRecords(servers []Server, records []record) []Server {
	for i, r := range records {
		servers[i].Ejections, servers[i].ReturnsAt = r.ejections, r.returnsAt
	}
	return servers
}
