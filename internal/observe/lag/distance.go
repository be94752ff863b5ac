package lag

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// A server sees a call about half a round trip after it is sent, and half a trip before its answer comes.
// Lags are placed by that. Watermarks are not, since they are proofs and the two halves may differ.

// sameSite is the round trip below which an application beside the server would meet as much.
const sameSite = time.Millisecond

// trips are the latest round trips to one server. The least of them is the path's own.
type trips []time.Duration

func (t trips) least() time.Duration {
	if len(t) == 0 {
		return 0
	}
	return slices.Min(t)
}

// distance is the round trip, or 0 if that is too short to matter.
func (t trips) distance() time.Duration {
	if least := t.least(); least >= sameSite {
		return least
	}
	return 0
}

// sounding is how a Heart knows its distance to the primary. A write would not tell that from its commit.
type sounding struct {
	trips trips
	// out is true while a call has not been answered, and last is when a trip was last noted.
	out  bool
	last clock.Instant
	// leads are how long after they were due the latest heartbeats were committed.
	leads []time.Duration
}

// Distance returns the round trip to the primary, or 0 if that is near.
func (h *Heart) Distance() time.Duration { return h.sounding.trips.distance() }

// Sound reports whether a round trip to the primary is to be timed now.
func (h *Heart) Sound(now clock.Instant) bool {
	s := &h.sounding
	if s.out || len(s.trips) > 0 && now.Sub(s.last) < h.SurveyEvery()/2 {
		return false
	}
	s.out = true
	return true
}

// Sounded takes that trip. It is 0 if the call failed, or went to an earlier primary.
func (h *Heart) Sounded(trip time.Duration, now clock.Instant) {
	h.sounding.out = false
	if trip > 0 {
		h.noteTrip(trip, now)
	}
}

func (h *Heart) noteTrip(trip time.Duration, now clock.Instant) {
	h.sounding.trips, h.sounding.last = h.with(h.sounding.trips, trip, now), now
}

// with adds a trip. A probe that is short of CPU finds every server far, so then only a shorter one counts.
func (h *Heart) with(known trips, trip time.Duration, now clock.Instant) trips {
	if !h.PunctualSince(now.Add(-time.Second)) && trip > max(sameSite, known.least()) {
		return known
	}
	return remember(known, trip)
}

// lead returns how long after it is due the next heartbeat should be committed. There must have been one.
func (s *sounding) lead() time.Duration { return quantile(s.leads, 0.5) }

// noteLead reports whether one was off by most of a round trip.
func (s *sounding) noteLead(lead, resolution time.Duration) (astray bool) {
	const kept = 5
	distance := s.trips.distance()
	astray = len(s.leads) == 0 || distance > 0 && (lead-s.lead()).Abs() > distance*3/4+resolution
	s.leads = latest(append(s.leads, lead), kept)
	return astray
}

func latest(all []time.Duration, count int) []time.Duration { return all[max(0, len(all)-count):] }

// Distance returns the round trip to the replica, or 0 if that is near or not known.
func (f *Follower) Distance() time.Duration {
	if len(f.path) < 2 { // the first may have been a slow one
		return 0
	}
	return f.path.distance()
}

// unseen is how old a beat is when a poll that waits for its reply can first find it.
func (f *Follower) unseen() time.Duration { return (f.heart.Distance() + f.Distance()) / 2 }

// Far reports whether that is too old for the resolution, so that it is polled ahead.
func (f *Follower) Far() bool { return f.unseen() > 2*f.heart.Resolution }

// Connections returns how many its polls and a survey may need at once.
func (f *Follower) Connections() int {
	if f.Far() && f.Distance() > 2*f.heart.Resolution {
		return store.NearConnections + looksAhead
	}
	return store.NearConnections
}

func quantile(recent []time.Duration, q float64) time.Duration {
	return slices.Sorted(slices.Values(recent))[int(q*float64(len(recent)))]
}
