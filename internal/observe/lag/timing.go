// Package lag makes heartbeats, and times when each replica shows them. It does
// no I/O, and knows nothing of what a lag will be taken to mean.
package lag

import "time"

// Timing is how closely a shard is watched.
type Timing struct {
	// Interval is the time between heartbeats, Resolution the least between two polls, and Window how much is remembered.
	Interval, Resolution, Window time.Duration
	// Fixed is true if the operator has stated the interval, which is then never stretched.
	Fixed bool
}

// WarmUp is how long a replica is watched before its lags are a measurement.
func (t Timing) WarmUp() time.Duration { return min(5*time.Second, t.Window/2) }

// SurveyEvery is the time between two looks at the cluster's membership.
func (t Timing) SurveyEvery() time.Duration { return min(time.Second, t.Window/10) }

// Enough is the fewest timings that make a measurement.
func (t Timing) Enough() int { return int(min(max(t.WarmUp()/t.Interval/3, 2), 10)) }

// tolerance is how late the probe may run before a timing is discarded.
func (t Timing) tolerance() time.Duration { return max(10*time.Millisecond, 5*t.Resolution) }

// UnmeasuredAfter is how long a probe may go without a usable heartbeat before its last measurement stops counting.
const UnmeasuredAfter = 10 * time.Second
