package replay

import (
	"sort"
	"time"
)

// The limits of a recording of lags. It is replayed heartbeat by heartbeat.
const (
	// A longer one than quickRecording is still read, but takes minutes.
	quickRecording   = 12 * time.Hour
	longestRecording = 48 * time.Hour
	mostReplicas     = 255
	mostLags         = 10_000_000
)

// Lags is each replica's lag over time.
type Lags struct {
	names  []string
	points [][]lagPoint
	length time.Duration
	// Rows counts those read, and Warnings say how they may mislead.
	Rows     int
	Warnings []string
}

type lagPoint struct{ at, lag time.Duration }

// Names returns the replicas'.
func (l *Lags) Names() []string { return l.names }

// Length returns the time from the first row to the last.
func (l *Lags) Length() time.Duration { return l.length }

// Slow reports whether it is too long to be replayed in half a minute.
func (l *Lags) Slow() bool { return l.length > quickRecording }

// Lag goes in a straight line between two rows.
func (l *Lags) Lag(replica int, at time.Duration) time.Duration {
	points := l.points[replica]
	next := sort.Search(len(points), func(i int) bool { return points[i].at > at })
	if next == 0 || next == len(points) {
		return points[max(0, next-1)].lag
	}
	a, b := points[next-1], points[next]
	return a.lag + time.Duration(float64(b.lag-a.lag)*float64(at-a.at)/float64(b.at-a.at))
}
