package measurement

import (
	"math"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"
)

func TestCondensedDelaysKeepTheirMeanAndTail(t *testing.T) {
	lags := make([]time.Duration, 777)
	for i := range 10 {
		lags[i*70] = time.Second
	}
	if got := condense(lags, 100); len(got) != 100 || math.Abs(stat.Mean(got, nil)*777/10-1) > 1e-3 || got[99] != 1 || got[97] != 0 {
		t.Errorf("got %v", got)
	}
}
