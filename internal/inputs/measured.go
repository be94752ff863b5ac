package inputs

import (
	"encoding/json"
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/policy"
)

// Measured is the document that policy.ParseMeasured reads.
type Measured struct {
	At            time.Time     `json:"at"`
	Commit        FixedCommit   `json:"commit,omitzero"`
	Followers     string        `json:"followers,omitempty"`
	WriteInterval string        `json:"write_interval,omitempty"`
	Resolution    string        `json:"resolution,omitempty"`
	Observed      []Observation `json:"observed,omitempty"`
	Delay         Delay         `json:"delay"`
	Servers       []Server      `json:"servers,omitempty"`
	Stalls        []Stall       `json:"stalls,omitempty"`
	Synchronous   *Synchronous  `json:"synchronous,omitempty"`
}

// Synchronous goes with rounds whose writes waited for no replica.
type Synchronous struct {
	// Servers names the rounds' columns.
	Servers []string `json:"servers,omitempty"`
	// Back holds how long the first acknowledgement takes to return, the second, and so on.
	Back []float64 `json:"back_seconds,omitempty"`
	// TailCommit is the p99 of those writes' commits.
	TailCommit float64 `json:"tail_commit_seconds,omitempty"`
	// The servers' own delays count from when WaitsFor of the Awaited have a write.
	WaitsFor int      `json:"waits_for,omitempty"`
	Awaited  []string `json:"awaited,omitempty"`
}

// FixedCommit is a spec's commit for a store with one primary.
type FixedCommit struct {
	Fixed string `json:"fixed"`
}

// Delay is a spec's delay.
type Delay struct {
	Kind    string      `json:"kind"`
	Seconds [][]float64 `json:"seconds,omitempty"`
	Buckets []Bucket    `json:"buckets,omitempty"`
}

// Bucket is one of a histogram's cumulative buckets.
type Bucket struct {
	UpTo  string  `json:"le"`
	Count float64 `json:"count"`
}

// Observation is what real reads of one size saw.
type Observation struct {
	Replicas  int     `json:"replicas"`
	ReadSize  int     `json:"read_size"`
	Reads     int     `json:"reads"`
	MeanAge   float64 `json:"mean_age_seconds"`
	P99Age    float64 `json:"p99_age_seconds"`
	MeanError float64 `json:"mean_error_seconds,omitempty"`
}

// Server is an item of a spec's servers.
type Server struct {
	Name    string             `json:"name"`
	Primary bool               `json:"primary,omitempty"`
	State   policy.ServerState `json:"state"`
	Reason  string             `json:"reason,omitempty"`
	Lag     string             `json:"lag,omitempty"`
	Delay   Samples            `json:"delay,omitzero"`
}

// Samples is one server's delay.
type Samples struct {
	Kind    string    `json:"kind"`
	Seconds []float64 `json:"seconds"`
}

// Stall is a spell in which a server was far behind, and which of the rounds it covers.
type Stall struct {
	Server      string    `json:"server"`
	From        time.Time `json:"from"`
	To          time.Time `json:"to,omitzero"`
	CountsUntil time.Time `json:"counts_until,omitzero"`
	FirstRound  int       `json:"first_round"`
	Rounds      int       `json:"rounds"`
}

// Refresh is the longest that a measurement goes unwritten.
const Refresh = 3 * time.Minute

// SteadyMeasurement replaces a measurement only when it has really changed or
// is getting old, since every write stays in etcd's history.
type SteadyMeasurement struct {
	// Document is empty until the first offer.
	Document string
	at       time.Time
	figures  []float64
}

// Due reports whether the document must be replaced, whatever it says.
func (s *SteadyMeasurement) Due(maxInputAge time.Duration, now time.Time) bool {
	refresh := Refresh
	if maxInputAge > 0 {
		refresh = min(refresh, maxInputAge/3)
	}
	return now.Sub(s.at).Abs() >= refresh
}

// Tells reports whether the document agrees with some figures.
func (s *SteadyMeasurement) Tells(figures []float64) bool {
	return slices.EqualFunc(s.figures, figures, func(a, b float64) bool { return math.Abs(a-b) <= 0.05*max(a, b) })
}

// Offer takes a measurement with a few figures that sum it up.
func (s *SteadyMeasurement) Offer(m Measured, figures []float64, maxInputAge time.Duration, now time.Time) {
	if s.Tells(figures) && !s.Due(maxInputAge, now) {
		return
	}
	m.At = now.UTC().Truncate(time.Millisecond)
	if document, err := json.Marshal(m); err == nil {
		s.Document, s.at, s.figures = string(document), now, figures
	}
}
