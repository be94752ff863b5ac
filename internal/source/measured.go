package source

import (
	"encoding/json"
	"math"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/delaydata"
)

// measured is the document that policy.ParseMeasured reads.
type measured struct {
	At            time.Time     `json:"at"`
	Commit        fixedCommit   `json:"commit,omitzero"`
	Followers     string        `json:"followers,omitempty"`
	WriteInterval string        `json:"write_interval,omitempty"`
	Observed      []observation `json:"observed,omitempty"`
	Delay         delay         `json:"delay"`
}

type fixedCommit struct {
	Fixed string `json:"fixed"`
}

type delay struct {
	Kind    string             `json:"kind"`
	Seconds [][]float64        `json:"seconds,omitempty"`
	Buckets []delaydata.Bucket `json:"buckets,omitempty"`
}

type observation struct {
	Replicas int     `json:"replicas"`
	ReadSize int     `json:"read_size"`
	Reads    int     `json:"reads"`
	MeanAge  float64 `json:"mean_age_seconds"`
	P99Age   float64 `json:"p99_age_seconds"`
}

// steadyMeasurement replaces a measurement only when it has really changed or
// is getting old, since every write stays in etcd's history.
type steadyMeasurement struct {
	document string
	at       time.Time
	figures  []float64
}

// offer takes a measurement with a few figures that sum it up.
func (s *steadyMeasurement) offer(m measured, figures []float64, maxInputAge time.Duration) {
	refresh := 3 * time.Minute
	if maxInputAge > 0 {
		refresh = min(refresh, maxInputAge/3)
	}
	same := slices.EqualFunc(s.figures, figures, func(a, b float64) bool { return math.Abs(a-b) <= 0.05*max(a, b) })
	if same && time.Since(s.at) < refresh {
		return
	}
	m.At = time.Now().UTC().Truncate(time.Millisecond)
	if document, err := json.Marshal(m); err == nil {
		s.document, s.at, s.figures = string(document), time.Now(), figures
	}
}
