package probe

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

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

func TestReadsOfSparseHeartbeatsGiveTheLagsDistribution(t *testing.T) {
	const period, mean = 0.151, 0.04
	rng, missed := rand.New(rand.NewPCG(1, 1)), make([]int, 20_000)
	for i := range missed {
		phase := period * (float64(i) + 0.5) / float64(len(missed))
		missed[i] = max(0, int(math.Ceil((mean*rng.ExpFloat64()-phase)/period)))
	}
	lags := lagsOf(missed, period)
	if got, p99 := stat.Mean(lags, nil), lags[989]; math.Abs(got/mean-1) > 0.03 || math.Abs(p99/(mean*math.Log(100))-1) > 0.08 {
		t.Errorf("mean %v and p99 %v", got, p99)
	}
	if lags := lagsOf([]int{0, 400, 0, 400}, 0.1); math.Abs(stat.Mean(lags, nil)-20) > 1e-9 {
		t.Errorf("half of the reads 40s behind gave a mean of %v", stat.Mean(lags, nil))
	}
}

func TestCondensedDelaysKeepTheirMeanAndTail(t *testing.T) {
	lags := make([]time.Duration, 777)
	for i := range 10 {
		lags[i*70] = time.Second
	}
	if got := condense(lags, 100); len(got) != 100 || math.Abs(stat.Mean(got, nil)*777/10-1) > 1e-3 || got[99] != 1 || got[97] != 0 {
		t.Errorf("got %v", got)
	}
}
