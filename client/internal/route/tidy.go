package route

import (
	"context"
	"slices"
	"time"
)

// A session on a server keeps it in freshd's horizon, and holds up a drain. So a pool is closed once its server gets no reads.

const (
	// idleFor is how long a pool outlasts its last read, where its server has no weight but is not out. A pause is often shorter.
	idleFor = 2 * time.Second
	// forgetAfter is how long the counts are kept of a server that has left.
	forgetAfter = time.Hour
	tidyEvery   = 250 * time.Millisecond
)

func (r *Router[S]) keepTidy(ctx context.Context) {
	tick := time.NewTicker(tidyEvery)
	defer tick.Stop()
	var told *server[S]
	for {
		replaced := r.follower.View().Replaced
		r.tidy(r.present(), time.Now())
		if primary := r.primary.Load(); primary != nil && primary != told && r.PrimaryMoved != nil {
			told = primary
			r.PrimaryMoved(primary.address)
		}
		select {
		case <-replaced:
		case <-tick.C:
		case <-ctx.Done():
			return
		}
	}
}

func (r *Router[S]) tidy(ro *routes[S], now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for address, s := range r.servers {
		if s.used.Swap(false) {
			s.lastUsed = now
		}
		idle := now.Sub(s.lastUsed)
		i := slices.IndexFunc(ro.rows, func(listed row[S]) bool { return listed.server == s })
		switch {
		case s == r.primary.Load() || i >= 0 && (ro.rows[i].Weight > 0 || ro.rows[i].Primary):
		case i < 0 && idle > forgetAfter:
			r.closePool(s.retire(false))
			delete(r.servers, address)
		case idle > idleFor || i >= 0 && ro.rows[i].Out() && !ro.fallsBack(now):
			r.closePool(s.retire(false))
		}
	}
}

// fallsBack reports whether reads may have to go to servers that are out, whose pools must then stay while they are used.
func (ro *routes[S]) fallsBack(now time.Time) bool {
	return ro.primary == nil || !ro.primary.answers(now) || !ro.Current(now)
}
