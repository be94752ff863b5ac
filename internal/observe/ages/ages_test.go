package ages

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"
)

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
