package policy

import (
	"context"
	"math"
	"sort"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// solver answers questions about one whole spec, at any replica count.
type solver struct {
	ctx    context.Context
	spec   Spec
	system model.System
	model  *model.Model
}

func newSolver(ctx context.Context, spec Spec) (*solver, error) {
	system, err := spec.System()
	if err != nil {
		return nil, err
	}
	return &solver{ctx, spec, system, model.New(ctx, system)}, nil
}

// withBounds returns a solver for the same store under other bounds.
func (s *solver) withBounds(change func(*bounds)) *solver {
	other := *s
	change(&other.spec.bounds.value)
	return &other
}

func (s *solver) layout(replicas int, p Pair) model.Layout {
	if s.spec.SinglePrimary() {
		p.Leaders = 1 // whatever a pair from elsewhere says, standbys are followers
	}
	return model.Layout{Replicas: replicas, Leaders: p.Leaders, ReadSize: p.ReadSize}
}

func (s *solver) search(replicas, readSize int) model.Search {
	least, most := s.spec.LeaderRange(replicas)
	return model.Search{Replicas: replicas, ReadSize: readSize, MinLeaders: least, MaxLeaders: most, Target: s.spec.Target()}
}

func (s *solver) feasible(replicas, readSize int) bool {
	return s.model.Feasible(s.search(replicas, readSize))
}

// firstTrue returns the least i in [from, to] at which a monotone test holds,
// or to+1. It gallops, so an answer near from costs little however far to is.
func firstTrue(from, to int, test func(int) bool) int {
	for step := 1; from <= to; step *= 2 {
		probe := min(from+step-1, to)
		if test(probe) {
			return from + sort.Search(probe-from, func(i int) bool { return test(from + i) })
		}
		from = probe + 1
	}
	return to + 1
}

// smallestReadSize returns the least read size, from atLeast up, that meets the
// targets. The age falls as the read size grows, so the test is monotone.
func (s *solver) smallestReadSize(replicas, atLeast int) (int, bool) {
	least, most := s.spec.readSizeRange(replicas)
	r := firstTrue(max(least, atLeast), most, func(r int) bool { return s.feasible(replicas, r) })
	return r, r <= most
}

// optimum returns the smallest read size that meets the targets, with its freshest leaders.
func (s *solver) optimum(replicas int) (Pair, bool) {
	r, ok := s.smallestReadSize(replicas, 1)
	if !ok {
		return Pair{}, false
	}
	return s.bestMeeting(replicas, r)
}

func (s *solver) bestMeeting(replicas, readSize int) (Pair, bool) {
	leaders, ok := s.model.Freshest(s.search(replicas, readSize))
	return Pair{leaders, readSize}, ok
}

// freshest is bestMeeting without the targets.
func (s *solver) freshest(replicas, readSize int) Pair {
	search := s.search(replicas, readSize)
	search.Target = model.Target{}
	leaders, _ := s.model.Freshest(search)
	return Pair{leaders, readSize}
}

// closest returns the freshest pair within bounds, and of those the least read size.
func (s *solver) closest(replicas int) Pair {
	least, most := s.spec.readSizeRange(replicas)
	if s.spec.synchronous.set { // the fewest that read no old write, or else the most
		return s.freshest(replicas, firstTrue(least, most-1, func(r int) bool { return s.model.OldReads(s.layout(replicas, s.freshest(replicas, r))) == 0 }))
	}
	lowest := model.Target{MeanAge: s.meanAge(replicas, s.freshest(replicas, most))}
	if math.IsInf(lowest.MeanAge, 1) {
		return s.freshest(replicas, most) // no mean is finite, but the largest read is likeliest to meet a leader
	}
	r := firstTrue(least, most-1, func(r int) bool {
		search := s.search(replicas, r)
		search.Target = lowest
		return s.model.Feasible(search)
	})
	return s.freshest(replicas, r)
}

// lastFeasible returns the greatest replica count in [from, to] at which a read
// size meets the targets, or from−1. More replicas only make reads older.
func (s *solver) lastFeasible(from, to int, readSize func(replicas int) int) int {
	return firstTrue(from, to, func(n int) bool { return !s.feasible(n, readSize(n)) }) - 1
}

func (s *solver) largestReadSize(replicas int) int {
	_, most := s.spec.readSizeRange(replicas)
	return most
}

func (s *solver) meanAge(replicas int, p Pair) float64 {
	return s.model.Age(s.layout(replicas, p)).Mean()
}

func (s *solver) meets(replicas int, p Pair) bool {
	return s.model.Meets(s.layout(replicas, p), s.spec.Target())
}

func (s *solver) withinBounds(replicas int, p Pair) bool {
	leastLeaders, mostLeaders := s.spec.LeaderRange(replicas)
	leastRead, mostRead := s.spec.readSizeRange(replicas)
	return leastLeaders <= p.Leaders && p.Leaders <= mostLeaders && leastRead <= p.ReadSize && p.ReadSize <= mostRead
}

func (s *solver) option(replicas int, p Pair) *Option {
	at := s.layout(replicas, p)
	age := s.model.Age(at)
	o := &Option{p, Figures{
		Commit: secondsOf(age.Commit), Wait: secondsOf(age.Wait), Follower: secondsOf(age.Follower), MeanAge: secondsOf(age.Mean()),
		TailAge:    secondsOf(s.model.Quantile(at, s.spec.TailQuantile())),
		TailLag:    known(s.model.LagQuantile(at, s.spec.TailQuantile())),
		Consistent: text.Round(s.model.Consistent(at), figureDigits),
	}}
	if s.spec.synchronous.set {
		o.TailCommit, o.OldReads = known(s.model.TailCommit(at)), new(share(s.model.OldReads(at)))
	}
	return o
}

func (s *solver) holdsUntil(p Pair) Replicas {
	if n := s.model.HoldsUntil(s.layout(MaxReplicas, p), s.spec.Target()); n < MaxReplicas {
		return Replicas(n)
	}
	return OutOfRange
}
