package lag

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/model"
)

// Rounds are the lags of several replicas, heartbeat by heartbeat.
type Rounds struct {
	// From is the start of the time that they cover, and Commit the heartbeats' mean commit time.
	From   clock.Instant
	Commit time.Duration
	// TailCommit is their commit time at model.CommitQuantile.
	TailCommit time.Duration
	// Lags holds, for each heartbeat, the lag of each replica in rising order. At is when each was made.
	Lags [][]time.Duration
	At   []clock.Instant
	// Columns is set under a Confirmation. Each round then has the lags of these replicas in this order, and is of a beat that waited for none.
	Columns []string
}

// Counted is a replica that is part of the rounds, with how far behind it is now.
type Counted struct {
	*Follower
	Lag time.Duration
}

// Rounds returns those of the window, or false while there are too few or none is recent.
func (h *Heart) Rounds(replicas []Counted, now clock.Instant) (Rounds, bool) {
	out := Rounds{From: now.Add(-h.Window)}
	// Start from the last join that has warmed up, so that the rounds are of the cluster as it is.
	for _, r := range replicas {
		if now.Sub(r.joined) >= h.WarmUp() {
			out.From = max(out.From, r.joined)
		}
	}
	byColumn := h.confirmation != nil && len(replicas) > 0
	if byColumn {
		replicas = slices.DeleteFunc(slices.Clone(replicas), func(r Counted) bool { return r.joined > out.From })
		for _, r := range replicas {
			out.Columns = append(out.Columns, r.address)
		}
	}
	var commits, calm []time.Duration
	for _, b := range h.evenBeats(out.From) {
		lags, ok := round(b, replicas, now)
		if !ok || byColumn && (b.waited || len(lags) == 0 || len(lags) < len(replicas)) {
			continue
		}
		if !byColumn {
			slices.Sort(lags)
		}
		out.Lags, out.At = append(out.Lags, lags), append(out.At, b.committed)
		commits = append(commits, b.commit)
		if !b.jostled {
			calm = append(calm, b.commit)
		}
	}
	count := len(out.Lags)
	if count < h.Enough() || !h.passive && now.Sub(out.At[count-1]) > max(UnmeasuredAfter, 5*h.Interval) {
		return Rounds{}, false
	}
	// The tail of a short commit would be the probe's own doing.
	if 2*len(calm) > count {
		commits = calm
	}
	for _, commit := range commits {
		out.Commit += commit
	}
	out.Commit /= time.Duration(len(commits))
	slices.Sort(commits)
	out.TailCommit = commits[int(model.CommitQuantile*float64(len(commits)-1))]
	return out, true
}

// round returns a beat's lags, or false if any is missing or was timed too late to trust.
func round(b beat, replicas []Counted, now clock.Instant) (lags []time.Duration, ok bool) {
	ok = !b.late
	for _, r := range replicas {
		if lag, late, known := r.lagOf(b, now); known && (b.committed > r.joined || !r.progress.Proven) {
			lags, ok = append(lags, lag), ok && !late
		} else if b.committed > r.joined {
			ok = false
		}
	}
	return lags, ok && (len(lags) > 0 || len(replicas) == 0)
}

// lagOf returns a beat's lag on a replica. For one that has yet to arrive the
// present lag stands in, which grows without bound if the replica has stopped.
func (r Counted) lagOf(b beat, now clock.Instant) (lag time.Duration, late, known bool) {
	if s := r.sampleOf(b); s.timing != untimed {
		return s.lag, s.timing != timed, true
	}
	if !r.progress.Proven && r.progress.Lacked > 0 && now.Sub(r.timedFrom) >= r.heart.WarmUp() {
		return r.Lag, false, true // it lacks them all
	}
	return r.Lag, false, b.committed > max(r.progress.Reached, r.timedFrom) && r.Lag > 0
}
