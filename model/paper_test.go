package model

import (
	"context"
	"fmt"
	"math"
	"math/big"
	"testing"
)

func paper(ctx context.Context, k float64) *Model {
	return New(ctx, System{Delay: Exponential(1), CommitPerLeader: 1 / k})
}

func TestLemma1AReadOfALeaderIsThreeHalvesOfACommitOld(t *testing.T) {
	m := New(t.Context(), System{Delay: Pareto(10, 0.5), CommitPerLeader: 0.01})
	if got := m.Age(Layout{10, 4, 7}).Mean(); !near(got, 0.06, 1e-15) {
		t.Errorf("mean age = %v, want 0.06", got)
	}
}

func TestLemma2ForUniformDelays(t *testing.T) {
	// S = 1−u and c = 1/2 give ∫S² = 7/24 and 1−S(c)² = 3/4. q is 1/2.
	m := New(t.Context(), System{Delay: Histogram([]Bucket{{1, 1}}), CommitPerLeader: 0.5})
	if got, want := m.Age(Layout{4, 1, 2}).Mean(), 0.75+0.5*(7.0/24)/0.75; !near(got, want, 1e-13) {
		t.Errorf("mean age = %v, want %v", got, want)
	}
}

func TestTheorem1FollowsFromLemma2(t *testing.T) {
	// A mixture of one exponential with itself takes the general path.
	twice := Mixture(Component{1, Exponential(0.7)}, Component{2, Exponential(0.7)})
	for _, followers := range []Followers{Preempt, Stream} {
		general := New(t.Context(), System{Delay: twice, Followers: followers, CommitPerLeader: 0.01})
		closed := New(t.Context(), System{Delay: Exponential(0.7), CommitPerLeader: 0.01})
		for _, at := range []Layout{{50, 2, 8}, {5, 1, 1}, {1_000_000, 1, 300_000}} {
			want := 0.015*float64(at.Leaders) + exactMiss(at)*0.7/float64(at.ReadSize)
			for _, m := range []*Model{general, closed} {
				if got := m.Age(at).Mean(); !near(got, want, 1e-12) {
					t.Errorf("%v: mean age = %v, want %v", at, got, want)
				}
			}
			if got, want := general.Quantile(at, 0.999999), closed.Quantile(at, 0.999999); !near(got, want, 1e-10) {
				t.Errorf("%v: quantile = %v, want %v", at, got, want)
			}
		}
	}
}

func TestTheThresholdForASecondLeader(t *testing.T) {
	for _, c := range []struct {
		k              float64
		readSize, want int
	}{{75, 1, 1}, {76, 1, 50}, {79, 4, 1}, {80, 4, 2}, {81, 5, 1}, {82, 5, 2}} { // k = 75 is a tie
		got, _ := paper(t.Context(), c.k).Freshest(Search{Replicas: 50, ReadSize: c.readSize, MinLeaders: 1, MaxLeaders: 50})
		if got != c.want {
			t.Errorf("k = %v, r = %d: leaders = %d, want %d", c.k, c.readSize, got, c.want)
		}
	}
}

func TestAgeWithAGrowingReadSizePeaksAt140Replicas(t *testing.T) {
	m, peak, oldest := paper(t.Context(), 100), 0, 0.0
	for n := 20; n <= 400; n += 20 {
		if age := m.Age(Layout{n, 5, 10 + n/20}).Mean(); age > oldest {
			peak, oldest = n, age
		}
	}
	if peak != 140 {
		t.Errorf("peak at %d replicas, want 140", peak)
	}
}

func exactMiss(at Layout) float64 {
	few, many := min(at.Leaders, at.ReadSize), max(at.Leaders, at.ReadSize)
	q := big.NewFloat(1).SetPrec(200)
	for i := range few {
		q.Mul(q, big.NewFloat(float64(max(0, at.Replicas-many-i)))).Quo(q, big.NewFloat(float64(at.Replicas-i)))
	}
	f, _ := q.Float64()
	return f
}

func TestMissChanceKeepsItsDigitsUpToAMillionReplicas(t *testing.T) {
	rng := seeded(1)
	for range 3000 {
		n := between(rng, 1, 1e6)
		at := Layout{int(n), int(between(rng, 1, min(n, 3000))), int(between(rng, 1, n))}
		got, want := missChance(float64(at.Replicas), at.Leaders, at.ReadSize), exactMiss(at)
		if want > 1e-300 && !near(got, want, 4e-15*max(1, -math.Log(want))) || want <= 1e-300 && got > 1e-299 {
			t.Fatalf("%v: q = %v, want %v", at, got, want)
		}
	}
}

func ExampleModel_Age() {
	m := New(context.Background(), System{Delay: Exponential(1), CommitPerLeader: 0.01})
	age := m.Age(Layout{Replicas: 50, Leaders: 2, ReadSize: 8})
	fmt.Printf("%.4f = %.4f + %.4f + %.4f\n", age.Mean(), age.Commit, age.Wait, age.Follower)
	// Output: 0.1179 = 0.0200 + 0.0100 + 0.0879
}
