package demand

import (
	"math"
	"testing"
	"time"

	"github.com/freshd/freshd/policy"
)

var (
	start   = time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC)
	options = policy.SizingOptions{LeadTime: 30 * time.Minute, Risk: 0.01, PerReplica: 1000}
)

func dailyDemand(at time.Time) float64 {
	return 8000 + 5000*math.Sin(2*math.Pi*at.Sub(start).Hours()/24)
}

func observed(length time.Duration) *History {
	h := &History{}
	for at := start; at.Before(start.Add(length)); at = at.Add(Step) {
		h.Observe(dailyDemand(at), at)
	}
	return h
}

func TestAFullHistoryIsSmallAndReadsBackWhole(t *testing.T) {
	stored := Stored{History: observed(50 * 24 * time.Hour), Written: start}
	for range MaxOrders {
		stored.Orders = append(stored.Orders, Order{start.Unix(), 1_000_000, 123_400_000_000})
	}
	value := stored.Encode()
	back, err := Parse(value)
	if err != nil || back.Encode() != value || back.History.Known() != 28*24*time.Hour || len(value) > 64_000 {
		t.Errorf("%d bytes read back as %v of history: %v", len(value), back.History.Known(), err)
	}
	for _, bad := range []string{"", "[]", `{"peaks":"AAA="}`} {
		if got, err := Parse(bad); err == nil || got.History.Known() != 0 {
			t.Errorf("%q was read as a history", bad)
		}
	}
}

func TestAGapIsMissingAndNotZero(t *testing.T) {
	h := observed(time.Hour)
	h.Observe(7, start.Add(2*time.Hour))
	if points := h.Since(start.Add(time.Hour)); len(points) != 13 || !math.IsNaN(points[0].Demand) || points[12].Demand != 7 || h.Known() != time.Hour+Step {
		t.Errorf("got %v", points)
	}
}

func TestAClockThatStepsDoesNoHarm(t *testing.T) {
	const length = 21 * 24 * time.Hour
	now := start.Add(length)
	forecastAfter := func(step time.Duration) float64 {
		h := observed(length)
		h.Observe(dailyDemand(now), now.Add(step))
		for at := now; at.Before(now.Add(2 * time.Hour)); at = at.Add(Step) {
			h.Observe(dailyDemand(at), at)
		}
		return new(Forecaster).Forecast(h, options).Demand
	}
	want := forecastAfter(0)
	for _, step := range []time.Duration{-time.Minute, 40 * time.Minute, -3 * time.Hour, 30 * time.Hour, 10 * 365 * 24 * time.Hour, -50 * 365 * 24 * time.Hour} {
		if got := forecastAfter(step); math.Abs(got/want-1) > 0.15 {
			t.Errorf("after a step of %v and back, the forecast is %.0f, want %.0f", step, got, want)
		}
	}
}

func TestAShortHistoryIsCautious(t *testing.T) {
	if got := new(Forecaster).Forecast(observed(30*time.Hour), options); !got.Cautious || got.Demand != 1.5*13000 {
		t.Errorf("got %+v", got)
	}
	if got := new(Forecaster).Forecast(observed(72*time.Hour), options); got.Cautious || got.Demand > 13000 {
		t.Errorf("got %+v", got)
	}
}

func TestAnExportFillsOnlyWhatIsMissing(t *testing.T) {
	own := &History{}
	own.Observe(7, start.Add(24*time.Hour-Step))
	own.Under(observed(24 * time.Hour))
	if points := own.Since(start); own.Known() != 24*time.Hour || points[0].Demand != 8000 || points[len(points)-1].Demand != 7 {
		t.Errorf("it has %v, from %v to %v", own.Known(), points[0], points[len(points)-1])
	}
}
