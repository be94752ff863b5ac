package postgres

import (
	"fmt"
	"testing"
)

func TestABlankFlushLagGivesItsRankToNoOtherStandby(t *testing.T) {
	near, middle, far := new(0.004), new(0.009), new(0.031)
	var lags flushLags
	for _, look := range []struct {
		name    string
		senders []int32
		seconds []*float64
		want    string
	}{
		{"one has shown none yet", []int32{1, 2, 3}, []*float64{far, nil, near}, "[]"},
		{"each has shown one", []int32{1, 2, 3}, []*float64{far, middle, nil}, "[4ms 9ms 31ms]"},
		{"the quicker two are blank", []int32{1, 2, 3}, []*float64{new(0.04), nil, nil}, "[4ms 9ms 40ms]"},
		{"one has left", []int32{1, 3}, []*float64{far, nil}, "[4ms 31ms]"},
		{"another has its process ID", []int32{1, 2, 3}, []*float64{far, nil, near}, "[]"},
		{"all have left", nil, nil, "[]"},
	} {
		lags = lags.updated(look.senders, look.seconds)
		if got := fmt.Sprint(lags.ranked(len(look.senders))); got != look.want {
			t.Errorf("%s: got %s, want %s", look.name, got, look.want)
		}
	}
}
