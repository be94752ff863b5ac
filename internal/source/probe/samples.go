package probe

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe/clock"
)

// timing says what is known of a heartbeat's lag on a replica.
type timing uint8

const (
	untimed timing = iota
	timed
	// timedLate means that the probe was too slow to tell.
	timedLate
)

// sample is one replica at the commit of one heartbeat.
type sample struct {
	committed clock.Instant
	// lag is how long that heartbeat took to arrive.
	lag time.Duration
	// backlog is the age of the oldest one that it was then known to lack, if that was more than usual.
	backlog time.Duration
	// share is the part of all reads that the advice then in force gave it.
	share  float32
	timing timing
	// watched is false if the replica was not answering.
	watched bool
}

func sampleCommitted(s sample) clock.Instant { return s.committed }

// sampleOf returns the zero sample for a beat from before the replica was known.
func (r *replica) sampleOf(b beat) sample {
	if later := clock.Since(r.samples, b.committed, sampleCommitted); len(later) > 0 && later[0].committed == b.committed {
		return later[0]
	}
	return sample{}
}

func (m *machine) spacing() time.Duration { return time.Duration(m.pace.stride) * m.interval }

func (m *machine) startSample(r *replica, b beat) {
	// heard is the chance that a balancer has asked since the latest advice.
	heard := min(max(m.wall(b.committed).Sub(m.advice.published).Seconds()/m.askingEvery().Seconds(), 0), 1)
	share := heard*m.advice.share(r.address) + (1-heard)*m.inForce.share(r.address)
	s := sample{committed: b.committed, share: float32(share), watched: r.contact.state == answering}
	if oldest, lacks := m.log.after(r.progress.seen); lacks && r.progress.lacked > r.usual+m.spacing()/4 {
		s.backlog = b.committed.Sub(oldest.committed)
	}
	if claimed := m.presentLag(r, b.committed); !r.progress.proven && claimed < neverFresh {
		s.backlog = max(s.backlog, claimed)
	}
	r.samples = append(clock.Since(r.samples, b.committed.Add(-m.window), sampleCommitted), s)
}

// lagMet returns the lag that a read met around a sample's moment.
//
// In a stall the first heartbeat waits longest, but the first read misses least. So a
// read's lag is the backlog, plus a part of one spacing that the heartbeat's own lag gives.
func (m *machine) lagMet(r *replica, s sample) (lag time.Duration, known bool) {
	spacing := m.spacing()
	switch {
	case s.timing == timed && s.backlog > 0:
		return s.backlog + s.lag%spacing, true
	case s.timing == timed && s.lag > r.usual+spacing:
		return r.usual + (s.lag-r.usual)%spacing, true
	case s.timing == timed:
		return s.lag, true
	case s.backlog > 0 && s.watched:
		return s.backlog + spacing/2, true
	case s.committed > r.progress.seen && s.watched && r.progress.lacked > r.usual+spacing:
		return r.usual + spacing/2, true
	}
	return 0, false
}

// learnUsualLag takes the lower quartile of the window, which stalls leave alone until they fill most of it.
func (m *machine) learnUsualLag(r *replica, now clock.Instant) {
	const enough = 48
	lags := m.inherited.lags(r.address, now.Sub(0), m.window)
	if len(lags) > 0 && len(r.samples) < len(lags) {
		r.usual = lags[len(lags)/4]
		return
	}
	lags = make([]time.Duration, 0, 2*enough)
	for i := 0; i < len(r.samples); i += max(1, len(r.samples)/enough) {
		if s := r.samples[i]; s.timing == timed && (m.advice.ejectAfter == 0 || s.lag <= m.advice.ejectAfter) {
			lags = append(lags, s.lag)
		}
	}
	// A long stall leaves few lags, and none that is usual.
	if len(lags) >= min(len(r.samples), enough)/4 && len(lags) > 0 {
		slices.Sort(lags)
		r.usual = lags[len(lags)/4]
	}
}

// A pause or an ejection takes hold once it has passed through etcd, and the balancer has asked.
const publishing = 20 * time.Millisecond

func (m *machine) askingEvery() time.Duration { return history.AskEvery(len(m.replicas) + 1) }

// delaysMet returns the lags that reads meet on a replica that has a share: all, up to when a pause or ejection takes hold.
func (m *machine) delaysMet(r *replica, beats []beat, now clock.Instant) (lags []time.Duration) {
	limit := min(r.usual+m.advice.pauseAfter, m.advice.ejectAfter)
	for _, b := range beats {
		s := r.sampleOf(b)
		// The commit's nanoseconds stand in for the balancer's phase, which is not known.
		takesHold := limit + publishing + time.Duration(s.committed%251)*m.askingEvery()/251
		if lag, known := m.lagMet(r, s); known && !b.late && (limit == 0 || s.backlog < takesHold) {
			lags = append(lags, lag)
		}
	}
	return append(m.inherited.lags(r.address, now.Sub(0), m.window), lags...)
}
