package load

import (
	"slices"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/store"
)

func TestDemandIsNeverDividedByAFanOutThatItWasNotMadeAt(t *testing.T) {
	var m Meter
	s := &topology.Server{Survey: store.Survey{Identity: "a"}}
	var got []float64
	// The clients make 100 reads a second throughout. Their fan-out falls halfway through the third second.
	for _, second := range []struct{ reads, fanOut int }{{0, 4}, {400, 4}, {300, 2}, {200, 2}} {
		s.Reads, s.Answered = s.Reads+int64(second.reads), s.Answered.Add(time.Second)
		if demand := m.Update([]*topology.Server{s}, second.fanOut, s.Answered); demand != nil {
			got = append(got, *demand)
		}
	}
	if !slices.Equal(got, []float64{100, 100, 100}) {
		t.Errorf("demand went %v", got)
	}
}
