package policy

import (
	"math"
	"strconv"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// Seconds is a time that may be infinite, which JSON shows as null.
type Seconds float64

// figureDigits is far beyond what any input supports, and short of where
// rounding in the last bits would show.
const figureDigits = 10

func secondsOf(x float64) Seconds { return Seconds(text.Round(x, figureDigits)) }

// String prints the time with a unit, to four digits, or in words from two minutes up.
func (s Seconds) String() string {
	if s >= 120 && float64(s) < text.MaxDuration.Seconds() {
		return text.Span(time.Duration(float64(s) * float64(time.Second)))
	}
	return text.Seconds(float64(s))
}

// MarshalJSON implements json.Marshaler.
func (s Seconds) MarshalJSON() ([]byte, error) {
	if math.IsInf(float64(s), 1) {
		return []byte("null"), nil
	}
	if s == model.NoLag {
		s = 0
	}
	return strconv.AppendFloat(nil, float64(s), 'g', -1, 64), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *Seconds) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		*s = Seconds(math.Inf(1))
		return nil
	}
	x, err := strconv.ParseFloat(string(data), 64)
	*s = Seconds(x)
	return err
}

// Replicas is the answer to a search for a replica count. Zero means that the
// question does not apply, and JSON leaves the field out.
type Replicas int

// OutOfRange is the answer of a search that reached its limit; JSON shows null.
// For HoldsUntilReplicas the pair always holds, and for the others no count fits.
const OutOfRange Replicas = -1

// MarshalJSON implements json.Marshaler.
func (r Replicas) MarshalJSON() ([]byte, error) {
	if r == OutOfRange {
		return []byte("null"), nil
	}
	return strconv.AppendInt(nil, int64(r), 10), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (r *Replicas) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		*r = OutOfRange
		return nil
	}
	n, err := strconv.Atoi(string(data))
	*r = Replicas(n)
	return err
}

// OptionalSeconds is a time that may not be known, which JSON then leaves out.
type OptionalSeconds struct {
	Seconds
	Known bool
}

func known(x float64) OptionalSeconds { return OptionalSeconds{secondsOf(x), true} }

// String prints the time, or a dash.
func (s OptionalSeconds) String() string {
	if !s.Known {
		return "-"
	}
	return s.Seconds.String()
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *OptionalSeconds) UnmarshalJSON(data []byte) error {
	s.Known = true
	return s.Seconds.UnmarshalJSON(data)
}
