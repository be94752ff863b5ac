package lag

import (
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

const ms = time.Millisecond

func TestALagLongerThanTheWindowIsStillTold(t *testing.T) {
	const beats, apart = 100_000, 100 * ms
	var log beatLog
	for i := range beats {
		log.add(beat{position: store.Position(i + 1), committed: clock.Instant(time.Duration(i+1) * apart)}, 2*time.Minute)
	}
	held, _ := log.held(beats - 6000)
	lacked, _ := log.after(held.committed)
	if lag := clock.Instant(beats * apart).Sub(lacked.committed); lag < 540*time.Second || lag > 600*time.Second || len(log.trail) > trailLength {
		t.Errorf("a lag of 10m read as %v, from %d old beats", lag, len(log.trail))
	}
}
