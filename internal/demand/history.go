// Package demand keeps a few weeks of a shard's demand, and the forecast that
// the model makes of it. The daemon and replay both go through it.
package demand

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"time"
)

// Step is the time that one value covers.
const Step = 5 * time.Minute

const (
	perDay  = int(24 * time.Hour / Step)
	perWeek = 7 * perDay
	// kept bounds a history, at 43 kB in etcd.
	kept = 4 * perWeek
)

// History is the peak demand of each step, as far back as is kept. The zero History is empty.
type History struct {
	// last numbers the step of the last value, from the Unix epoch.
	last int64
	// values has NaN for a step in which the demand was not known.
	values []float64
}

func stepOf(t time.Time) int64 { return t.Truncate(Step).Unix() / int64(Step/time.Second) }

// Clone returns a history that shares nothing with this one.
func (h *History) Clone() *History { return &History{h.last, slices.Clone(h.values)} }

// Observe records the demand at a moment, and reports whether that is news to a forecast.
func (h *History) Observe(demand float64, now time.Time) bool {
	moved := h.moveTo(stepOf(now))
	peak, demand := &h.values[len(h.values)-1], float64(float32(demand)) // as it will be stored
	if math.IsNaN(*peak) || demand > *peak {
		*peak = demand
		return true
	}
	return moved
}

// moveTo makes a step the last. A history that a clock or an export has left far from it is
// moved by whole weeks, which keeps its daily and weekly shape and so loses next to nothing.
func (h *History) moveTo(step int64) (moved bool) {
	const slack = int64(time.Hour / Step)
	gap := step - h.last
	switch {
	case len(h.values) == 0:
		gap = 1
	case gap <= 0 && gap >= -slack:
		return false // the last step lasts until the clock has caught up
	default:
		gap = ((gap-1)%int64(perWeek)+int64(perWeek))%int64(perWeek) + 1
	}
	for range gap {
		h.values = append(h.values, math.NaN())
	}
	h.last, h.values = step, h.values[max(0, len(h.values)-kept):]
	return true
}

// Under fills the steps that this history lacks from another.
func (h *History) Under(other *History) {
	if len(h.values) == 0 {
		*h = *other.Clone()
		return
	}
	other = other.Clone()
	if len(other.values) > 0 && other.last != h.last {
		other.moveTo(h.last)
	}
	for len(h.values) < len(other.values) {
		h.values = append(slices.Repeat([]float64{math.NaN()}, len(other.values)-len(h.values)), h.values...)
	}
	for i, v := range slices.Backward(other.values) {
		if own := &h.values[len(h.values)-len(other.values)+i]; math.IsNaN(*own) {
			*own = v
		}
	}
}

// Latest returns the peak of the last step, or 0 if there is none.
func (h *History) Latest() float64 {
	if n := len(h.values); n > 0 && !math.IsNaN(h.values[n-1]) {
		return h.values[n-1]
	}
	return 0
}

// Known returns for how much time the demand is known.
func (h *History) Known() time.Duration {
	known := 0
	for _, v := range h.values {
		if !math.IsNaN(v) {
			known++
		}
	}
	return time.Duration(known) * Step
}

// Point is one step's demand. It is NaN where that was not known.
type Point struct {
	At     time.Time
	Demand float64
}

// Since returns the steps from a moment on.
func (h *History) Since(from time.Time) (points []Point) {
	for i, v := range h.values {
		if at := time.Unix((h.last-int64(len(h.values)-1-i))*int64(Step/time.Second), 0); !at.Before(from) {
			points = append(points, Point{at, v})
		}
	}
	return points
}

// Order is a size that was ordered, with the forecast behind it.
type Order struct {
	At       int64   `json:"t"`
	Replicas int     `json:"n"`
	Forecast float64 `json:"f"`
}

// MaxOrders bounds the orders that are stored.
const MaxOrders = 2 * 24 * 6

// Stored is the value of history/NAME/demand.
type Stored struct {
	History *History
	// Written is when a daemon last wrote it.
	Written time.Time
	// Orders are only for people to look at.
	Orders []Order
}

type document struct {
	Last    time.Time `json:"last"`
	Written time.Time `json:"written,omitzero"`
	// Peaks holds a little-endian 32-bit float for each step, up to the one that starts at Last.
	Peaks  []byte  `json:"peaks"`
	Orders []Order `json:"orders,omitempty"`
}

// Encode returns the value for etcd.
func (s Stored) Encode() string {
	d := document{Last: time.Unix(s.History.last*int64(Step/time.Second), 0).UTC(), Written: s.Written.UTC().Truncate(time.Second), Orders: s.Orders}
	for _, v := range s.History.values {
		d.Peaks = binary.LittleEndian.AppendUint32(d.Peaks, math.Float32bits(float32(v)))
	}
	encoded, _ := json.Marshal(d) // it has no field that can fail, within years that a clock can show
	return string(encoded)
}

// Parse reads a value from etcd. With an error the history is empty.
func Parse(value string) (Stored, error) {
	var d document
	if err := json.Unmarshal([]byte(value), &d); err != nil || len(d.Peaks)%4 != 0 {
		return Stored{History: &History{}}, errors.New("it is not a history of demand")
	}
	h := &History{last: stepOf(d.Last)}
	for bits := range slices.Chunk(d.Peaks[max(0, len(d.Peaks)-4*kept):], 4) {
		v := float64(math.Float32frombits(binary.LittleEndian.Uint32(bits)))
		if v < 0 || math.IsInf(v, 0) {
			v = math.NaN()
		}
		h.values = append(h.values, v)
	}
	return Stored{h, d.Written, d.Orders[max(0, len(d.Orders)-MaxOrders):]}, nil
}
