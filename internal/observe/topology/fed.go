package topology

import (
	"maps"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// Report is what the sources say of one replica that freshd cannot ask.
type Report struct {
	// Told is false if they do not tell how far their replicas have come.
	Told bool
	// Applied holds the positions of which one is its own. It is empty if no source feeds it.
	Applied []store.Position
	// The positions were read at a moment, and the replicas pass them on within a time.
	At     clock.Instant
	Within time.Duration
}

// Reports returns one for each of the replicas that did not answer the last survey.
func (r *Roster) Reports(replicas []string, stream string) map[string]Report {
	primary := r.servers[r.primary.Address]
	if primary == nil || primary.Err != nil || !primary.TellsFed {
		return nil
	}
	var rows []store.Fed
	var unheard []*Server
	seen := map[string]bool{} // a server may be known by two addresses
	for _, s := range r.Heard() {
		if !seen[s.Identity] {
			rows = append(rows, s.Fed...)
		}
		seen[s.Identity] = true
	}
	rows = slices.DeleteFunc(rows, func(row store.Fed) bool { return r.excluded[row.Address] && row.Address != primary.Address })
	for _, address := range replicas {
		switch s := r.servers[address]; {
		case s == nil:
		case s.Err != nil && s.Downstream > 0:
			return nil // others may follow it unseen
		case s.Err != nil:
			unheard = append(unheard, s)
		case !s.Unlinked && len(rows) > 0:
			at := r.rowOf(s, rows)
			if at < 0 {
				at = nearest(rows, s.Reached[stream])
			}
			rows = slices.Delete(rows, at, at+1)
		}
	}
	// A replica that no row names is among those that are left when the named ones are taken out.
	named := map[*Server]store.Fed{}
	for _, s := range unheard {
		if at := r.rowOf(s, rows); at >= 0 {
			named[s] = rows[at]
		}
	}
	reports := map[string]Report{}
	for _, s := range unheard {
		report := Report{Told: true, At: primary.Asked, Within: primary.ReportsWithin}
		own, isNamed := named[s]
		for _, row := range rows {
			if isNamed && row == own || !isNamed && !slices.Contains(slices.Collect(maps.Values(named)), row) {
				report.Applied = append(report.Applied, row.Applied)
			}
		}
		reports[s.Address] = report
	}
	return reports
}

// rowOf returns the place of the one row that has a name of the server's, if that is no other server's name too. Otherwise it is -1.
func (r *Roster) rowOf(s *Server, rows []store.Fed) int {
	names := func(s *Server, row store.Fed) bool {
		return row.Address == s.Address || row.Alias != "" && (row.Alias == s.Alias || row.Alias == r.Member(s.Address))
	}
	found := -1
	for at, row := range rows {
		if !names(s, row) {
			continue
		}
		if found >= 0 || slices.ContainsFunc(r.visited, func(other *Server) bool { return other != s && !other.Primary && names(other, row) }) {
			return -1
		}
		found = at
	}
	return found
}

// nearest returns the place of the row that has come most nearly as far as a position.
func nearest(rows []store.Fed, to store.Position) (at int) {
	distance := func(row store.Fed) store.Position { return max(row.Applied, to) - min(row.Applied, to) }
	for i, row := range rows {
		if distance(row) < distance(rows[at]) {
			at = i
		}
	}
	return at
}
