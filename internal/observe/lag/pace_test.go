package lag

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// trouble is what spoils every timing for a while.
type trouble int

const (
	calm trouble = iota
	shortOfCPU
	slowAnswers
)

// rig is a heart with one replica.
type rig struct {
	*Heart
	replicas []*Follower
	crowded  bool
}

// paced returns one with a heartbeat every 100ms.
func paced(window time.Duration) *rig {
	h := NewHeart(Timing{Interval: 100 * ms, Resolution: 2 * ms, Window: window}, rand.New(rand.NewPCG(1, 1)))
	return &rig{h, []*Follower{h.Follow("a", 0)}, true}
}

// play makes heartbeats from one time to another, and returns each stride that the heart took.
func (m *rig) play(from, to time.Duration, cause trouble) (strides []int) {
	for at := from; at < to; at += m.Interval {
		now, turn := clock.Instant(at), int(at/m.Interval)
		if cause == shortOfCPU {
			m.pace.lateUntil = now
		}
		if turn%m.pace.stride == 0 {
			m.log.add(beat{position: store.Position(turn), committed: now, turn: uint8(turn % longestStride), stride: uint8(m.pace.stride)}, m.Window)
			m.replicas[0].samples = append(m.replicas[0].samples, sample{committed: now, timing: map[bool]timing{true: timed, false: timedLate}[cause == calm]})
		}
		if at%time.Second == 0 {
			m.AdjustPace(m.replicas, m.crowded, now)
		}
		strides = append(strides, m.pace.stride)
	}
	return strides
}

func TestOnlyAProbeShortOfCPUSlowsAndItComesBack(t *testing.T) {
	for name, c := range map[string]struct {
		cause  trouble
		stated bool
		window time.Duration
		want   []int
	}{
		"calm":              {calm, false, 2 * time.Minute, []int{1}},
		"short of CPU":      {shortOfCPU, false, 2 * time.Minute, []int{1, 2, 4, 2, 1}},
		"a distant store":   {slowAnswers, false, 2 * time.Minute, []int{1}},
		"a stated interval": {shortOfCPU, true, 2 * time.Minute, []int{1}},
		"a short window":    {shortOfCPU, false, 30 * time.Second, []int{1, 2, 1}},
	} {
		m := paced(c.window)
		m.Fixed = c.stated
		got := slices.Concat(m.play(0, 5*time.Minute, c.cause), m.play(5*time.Minute, 10*time.Minute, calm))
		got = slices.Compact(got)
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: the stride went %v, want %v", name, got, c.want)
		}
	}
}

func TestAProbeThatHasTheDaemonToItselfNeverSlows(t *testing.T) {
	m := paced(2 * time.Minute)
	m.crowded = false
	if strides := m.play(0, time.Minute, shortOfCPU); slices.Max(strides) != 1 {
		t.Errorf("the stride went %v", slices.Compact(strides))
	}
}

func TestASlowedSpellCountsForItsWholeLength(t *testing.T) {
	const half = 40 * time.Second
	m := paced(2 * time.Minute)
	m.Fixed = true
	m.play(0, half, calm)
	m.pace.stride = longestStride
	m.play(half, 2*half, calm)
	if beats := m.evenBeats(0); 2*len(clock.Since(beats, clock.Instant(half), beatCommitted)) != len(beats) {
		t.Errorf("the slowed half has %d of %d heartbeats", len(clock.Since(beats, clock.Instant(half), beatCommitted)), len(beats))
	}
}

func TestOnlyALagThatHasFallenIsLookedForFromTheStart(t *testing.T) {
	for name, c := range map[string]struct {
		early   int
		overran time.Duration
		skips   bool
	}{"once early": {1, 0, true}, "twice early": {2, 0, false}, "late polls": {5, time.Second, true}} {
		m := paced(time.Minute)
		r := m.replicas[0]
		r.polling.lags = slices.Repeat([]time.Duration{50 * ms}, recall)
		next := func(i int) beat {
			return beat{position: store.Position(i), committed: clock.Instant(time.Duration(i) * m.Interval)}
		}
		for i := 1; i <= c.early; i++ {
			m.log.add(next(i), m.Window)
			r.Expect(0)
			found := next(i).committed.Add(49 * ms)
			r.advance(store.Reading{Position: store.Position(i)}, lastPoll{found, found, c.overran, true})
		}
		if _, skips := r.whenToLook(next(c.early+1), Watch{}); skips != c.skips {
			t.Errorf("%s: waiting out the known lag is %v", name, skips)
		}
	}
}
