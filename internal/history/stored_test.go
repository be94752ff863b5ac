package history

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/watch"
)

// measured returns a book with a reading in every ten seconds between two moments.
func measured(from, to time.Time) *Book {
	b := &Book{}
	for at := from; at.Before(to); at = at.Add(10 * time.Second) {
		b.Record(at, Tally{Seconds: 10, Reads: 100, Lag: 1})
	}
	return b
}

func loaded(t *testing.T, older, recent string) *Book {
	b, err := Load(t.Context(), store{Older: older, Recent: recent}, watch.Keys{}, "a")
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestABadRowHarmsNoOther(t *testing.T) {
	now := start.Add(5 * time.Hour)
	older, recent := measured(start, now).Encode(now)
	for name, row := range map[string]string{
		"dated ahead":      fmt.Sprintf("[%d,10,10,100,0,1,0,0,0]", now.AddDate(1, 0, 0).Unix()),
		"beyond any date":  "[1e300,10,10,100,0,1,0,0,0]",
		"a vast lag":       fmt.Sprintf("[%d,10,10,100,0,1e308,0,0,0]", now.Unix()),
		"next to no reads": fmt.Sprintf("[%d,10,10,1e-308,0,1e9,0,0,0]", now.Unix()),
	} {
		spoil := func(document string) string {
			return strings.Replace(document, `"periods":[`, `"periods":[`+row+",", 1)
		}
		b := loaded(t, spoil(older), spoil(recent))
		b.Record(now, Tally{Seconds: 10, Reads: 100, Lag: 1})
		older, recent := b.Encode(now)
		b = loaded(t, older, recent)
		if sum := b.Sum(start, now.AddDate(2, 0, 0)); sum.Seconds != 5*3600+10 || sum.Lag/sum.Reads != 0.01 {
			t.Errorf("with a row %s, the history holds %+v", name, sum)
		}
	}
}

func TestAWrongClockLosesNoHistory(t *testing.T) {
	now := start.Add(72 * time.Hour)
	for _, wrong := range []time.Time{now.AddDate(1, 0, 0), now.Add(-24 * time.Hour), now.AddDate(-1, 0, 0)} {
		b := measured(start, now)
		b.Record(wrong, Tally{Pauses: 1})
		b.Encode(wrong)
		b.Record(now, Tally{Seconds: 10})
		if sum := b.Sum(start, now.Add(time.Hour)); sum.Seconds != 72*3600+10 {
			t.Errorf("after a moment at %v, %vs are measured", wrong, sum.Seconds)
		}
	}
}

func TestTwoDaemonsAccountsMakeOneHistory(t *testing.T) {
	written, now := start.Add(10*time.Minute), start.Add(12*time.Minute)
	active, standby := measured(start, written), measured(start.Add(5*time.Minute), now)
	active.Note(Event{At: start.Add(6 * time.Minute), Kind: Ejected})
	standby.Note(Event{At: start.Add(6*time.Minute + time.Second), Kind: Ejected}, Event{At: start.Add(11 * time.Minute), Kind: Returned})
	older, recent := active.Encode(written)
	standby.Complete(loaded(t, older, recent), now)
	if sum := standby.Sum(start, now); sum.Seconds != 12*60 || len(standby.events) != 2 || standby.events[1].Kind != Returned {
		t.Errorf("it holds %+v and %+v", sum, standby.events)
	}
}
