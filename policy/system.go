package policy

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
)

// missing names the required fields that the spec lacks.
func (s Spec) missing(needTarget bool) (names []string) {
	if needTarget && !s.target.set {
		names = append(names, "target")
	}
	if !s.commit.set {
		names = append(names, "commit")
	}
	if !s.delay.set {
		names = append(names, "delay")
	}
	return names
}

// Check reports a contradiction between the fields that the spec has. Fields
// that it lacks are no error, as another spec may supply them.
func (s Spec) Check() error {
	c, d := s.commit.value, s.delay.value
	if err := s.checkSynchronous(); err != nil {
		return err
	}
	switch {
	case d.rounds != nil && s.followers.set && s.followers.value != model.Stream:
		return errRoundsNeedStream
	case s.limitsLag() && s.notNative():
		return errLagNeedsNative
	case s.routing.set && s.notNative():
		return errRoutingNeedsNative
	case c.speedup > 0 && s.delay.set && math.IsInf(d.Mean(), 1):
		return errors.New("commit.speedup divides the mean delay, which is infinite here; give commit.per_leader")
	}
	return nil
}

// notNative reports whether a field that the spec has rules out one primary with streaming followers.
func (s Spec) notNative() bool {
	return s.commit.set && !s.commit.value.fixed || s.followers.set && s.followers.value != model.Stream
}

var (
	errRoundsNeedStream   = errors.New("delay kind rounds needs followers: stream")
	errLagNeedsNative     = errors.New("a lag target needs commit.fixed and followers: stream")
	errRoutingNeedsNative = errors.New("routing needs commit.fixed and followers: stream")
	errNoPeriod           = errors.New("the commit time and write_interval are both zero, which leaves no time between writes")
)

// System returns the store that the spec describes, or what keeps it from being whole.
func (s Spec) System() (model.System, error) {
	if names := s.missing(false); len(names) > 0 {
		return model.System{}, lacks(names)
	}
	if err := s.Check(); err != nil {
		return model.System{}, err
	}
	c := s.commit.value
	system := model.System{
		Delay: s.delay.value.Delay, Followers: s.followers.value, WriteInterval: text.InSeconds(s.writeInterval.value),
		CommitBase: text.InSeconds(c.base), CommitPerLeader: text.InSeconds(c.perLeader), Synchronous: s.waiting(),
	}
	if c.speedup > 0 {
		system.CommitPerLeader = system.Delay.Mean() / c.speedup
	}
	switch {
	case s.synchronous.set && system.Followers != model.Stream:
		return model.System{}, errSynchronousNeedsNative
	case s.delay.value.rounds != nil && system.Followers != model.Stream:
		return model.System{}, errRoundsNeedStream
	case s.limitsLag() && system.Followers != model.Stream:
		return model.System{}, errLagNeedsNative
	case max(system.CommitBase+system.CommitPerLeader, system.WriteInterval) < 1e-18:
		return model.System{}, errNoPeriod
	}
	return system, nil
}

func lacks(names []string) error { return fmt.Errorf("the spec has no %s", joinOr(names)) }

// LeaderRange returns the leader counts that the spec allows a shard of the given size.
func (s Spec) LeaderRange(replicas int) (least, most int) {
	if s.synchronous.set {
		return s.synchronousLeaderRange(replicas)
	}
	if s.commit.value.fixed {
		return 1, 1
	}
	return clampRange(s.bounds.value.minLeaders, s.bounds.value.maxLeaders, replicas)
}

func (s Spec) readSizeRange(replicas int) (least, most int) {
	return clampRange(s.bounds.value.minReadSize, s.bounds.value.maxReadSize, replicas)
}

func clampRange(least, most, replicas int) (int, int) {
	if most == 0 {
		most = MaxReplicas
	}
	return min(max(least, 1), replicas), min(most, replicas)
}

// ReplicaRange returns the shard sizes that sizing and plans consider.
func (s Spec) ReplicaRange() (least, most int) {
	b := s.bounds.value
	spared := min(s.fewestWithASpare(), cmp.Or(b.maxReplicas, MaxReplicas))
	return clampRange(max(b.minReplicas, b.minLeaders, b.minReadSize, spared), b.maxReplicas, MaxReplicas)
}

// warnings lists where the spec is not taken at its word for a shard of this size.
func (s Spec) warnings(replicas int) (out []string) {
	b := s.bounds.value
	clamped := func(name string, bound int) {
		if bound > replicas {
			out = append(out, fmt.Sprintf("bounds.%s is %d, above the %s there are, and is clamped.", name, bound, text.Plural(replicas, "replica")))
		}
	}
	if !s.SinglePrimary() {
		clamped("min_leaders", b.minLeaders)
		clamped("max_leaders", b.maxLeaders)
	} else if b.minLeaders > 1 {
		out = append(out, "bounds.min_leaders does not apply: with commit.fixed there is one leader, unless the spec has synchronous.")
	}
	clamped("min_read_size", b.minReadSize)
	clamped("max_read_size", b.maxReadSize)
	if replicas < b.minReplicas {
		out = append(out, fmt.Sprintf("The shard is smaller than bounds.min_replicas, which is %d.", b.minReplicas))
	}
	if b.maxReplicas > 0 && replicas > b.maxReplicas {
		out = append(out, fmt.Sprintf("The shard is larger than bounds.max_replicas, which is %d.", b.maxReplicas))
	}
	return append(out, s.delay.value.warnings()...)
}

func (d delay) warnings() []string {
	if d.openEnded {
		return []string{"The histogram has delays above its last finite bound. They are taken as that bound plus an exponential of the same mean; add higher buckets."}
	}
	return nil
}
