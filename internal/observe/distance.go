package observe

import (
	"fmt"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/store"
)

func (w *Watch) sound(now clock.Instant) {
	if w.Heart.Sound(now) {
		w.Ask(Sound{w.Cluster.Primary.Address})
	}
}

func (w *Watch) onSounded(e Sounded, now clock.Instant) {
	if e.Address != w.Cluster.Primary.Address {
		e.Trip = 0
	}
	w.Heart.Sounded(e.Trip, now)
}

// renew asks for as many sessions as the server's polls need.
func (w *Watch) renew(address string) {
	connections := store.NearConnections
	if r := w.Replica(address); r != nil {
		connections = r.Connections()
	}
	w.Ask(Renew{address, connections})
}

// Far reports whether the way to some server is long beside the resolution.
func (w *Watch) Far() bool {
	return slices.ContainsFunc(w.Replicas, func(r *Replica) bool { return r.Far() })
}

// MeanDistance returns the mean round trip to the servers.
func (w *Watch) MeanDistance() time.Duration {
	sum := w.Heart.Distance()
	for _, r := range w.Replicas {
		sum += r.Distance()
	}
	return sum / time.Duration(1+len(w.Replicas))
}

// DistanceWarning names the farthest server, if the round trip there is longer than a target. That is 0 for none.
func (w *Watch) DistanceWarning(target time.Duration) (warnings []string) {
	farthest, trip := w.Cluster.Primary.Address, w.Heart.Distance()
	for _, r := range w.Replicas {
		if r.Distance() > trip {
			farthest, trip = r.Address, r.Distance()
		}
	}
	if target == 0 || trip <= target || !w.Far() {
		return nil
	}
	// One digit keeps the words the same while the trip varies.
	return []string{fmt.Sprintf("The daemon that measures this shard is a round trip of about %s from %s, which is longer than the target. Its lags may be off by a tenth of that, and it finds a stall later. Run a daemon nearer the servers.",
		text.Seconds(text.Round(trip.Seconds(), 1)), farthest)}
}
