package probe

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/policy"
)

// Rounds are thinned evenly to these, which bounds a measurement's size in etcd.
const (
	maxRounds = 1500
	maxLags   = 6000
)

// unmeasuredAfter is how long a probe may go without a usable heartbeat before its last measurement stops counting.
const unmeasuredAfter = 10 * time.Second

// measurement is what the probe saw over its window.
type measurement struct {
	// nodes counts the servers that answer reads, the primary among them.
	nodes  int
	commit time.Duration
	// rounds holds, for each heartbeat kept, the lag of each replica in rising order. at is when each was made.
	rounds   [][]time.Duration
	at       []clock.Instant
	servers  []measuredServer
	stalls   []stall
	observed []observation
}

// measuredServer is a server with the lags that reads meet on it.
type measuredServer struct {
	policy.LiveServer
	delays []time.Duration
}

// heartbeatLag returns a beat's lag on a replica. For one that has yet to arrive the
// present lag stands in, which grows without bound if the replica has stopped.
func (m *machine) heartbeatLag(r *replica, b beat, now clock.Instant) (lag time.Duration, late, known bool) {
	if s := r.sampleOf(b); s.timing != untimed {
		return s.lag, s.timing == timedLate, true
	}
	lag = m.presentLag(r, now)
	if !r.progress.proven && r.progress.lacked > 0 && now.Sub(r.timedFrom) >= m.warmUp() {
		return lag, false, true // it lacks them all
	}
	return lag, false, b.committed > max(r.progress.seen, r.timedFrom) && lag > 0
}

// round returns a beat's lags, or false if any is missing or was timed too late to trust.
func (m *machine) round(b beat, replicas []*replica, now clock.Instant) (lags []time.Duration, ok bool) {
	ok = !b.late
	for _, r := range replicas {
		if lag, late, known := m.heartbeatLag(r, b, now); known && (b.committed > r.joined || !r.progress.proven) {
			lags, ok = append(lags, lag), ok && !late
		} else if b.committed > r.joined {
			ok = false
		}
	}
	slices.Sort(lags)
	return lags, ok && (len(lags) > 0 || len(replicas) == 0)
}

// measure returns the present measurement, or false while there is too little.
func (m *machine) measure(servers []policy.LiveServer, now clock.Instant) (measurement, bool) {
	if m.cluster.primary == nil || now.Sub(m.began) < m.warmUp() {
		return measurement{}, false
	}
	// Start from the last join that has warmed up, so that the rounds are of the cluster as it is.
	replicas, from := m.counted(), now.Add(-m.window)
	for _, r := range replicas {
		if now.Sub(r.joined) >= m.warmUp() {
			from = max(from, r.joined)
		}
	}
	out := measurement{nodes: len(replicas) + 1, stalls: slices.Clone(m.stalls)}
	for _, b := range m.evenBeats(from) {
		if lags, ok := m.round(b, replicas, now); ok {
			out.rounds, out.at = append(out.rounds, lags), append(out.at, b.committed)
			out.commit += b.commit
		}
	}
	count := len(out.rounds)
	if count < m.enough() || !m.writer.passive && now.Sub(out.at[count-1]) > max(unmeasuredAfter, 5*m.interval) {
		return measurement{}, false
	}
	out.commit /= time.Duration(count)
	kept := min(count, maxRounds, maxLags/max(1, len(replicas)))
	for i := range kept {
		out.rounds[i], out.at[i] = out.rounds[i*count/kept], out.at[i*count/kept]
	}
	out.rounds, out.at = out.rounds[:kept], out.at[:kept]

	beats := m.evenBeats(now.Add(-m.window))
	for _, s := range servers {
		out.servers = append(out.servers, measuredServer{s, m.delaysOf(s, beats, now)})
	}
	out.observed = m.summariseReads(clock.Since(m.reads, from, readAt), out.commit)
	return out, true
}

// delaysOf returns nil for a server that has none to go by.
func (m *machine) delaysOf(s policy.LiveServer, beats []beat, now clock.Instant) []time.Duration {
	r := m.replica(s.Name)
	if r == nil || s.State == policy.Warming || s.State == policy.Unavailable {
		return nil
	}
	if delays := m.delaysMet(r, beats, now); len(delays) >= m.enough() && r.contact.measurable() {
		r.delays = delays
	}
	return r.delays
}
