package model

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
)

// world plays reads against one shard.
type world struct {
	ctx            context.Context
	system         System
	at             Layout
	rng            *rand.Rand
	commit, period float64
	draws          int
	starved        bool // some read found no applied write at all
}

func newWorld(ctx context.Context, system System, at Layout, seed uint64) *world {
	w := &world{ctx: ctx, system: system, at: at, rng: rand.New(rand.NewPCG(seed, 0))}
	w.commit = snap(system.CommitBase + float64(at.Leaders)*system.CommitPerLeader)
	if system.Synchronous != nil {
		// Ages take the commit at its mean.
		writes := min(max(20_000_000/at.Replicas, 20), 400_000)
		for range writes {
			waited, _ := w.write()
			w.commit += waited / float64(writes)
		}
	}
	w.period = max(w.commit, system.WriteInterval)
	return w
}

// read returns one read's age and how many committed writes it missed.
func (w *world) read() (age, missed float64) {
	sinceCommit := w.period * w.rng.Float64()
	switch {
	case w.system.Synchronous != nil:
		_, lag := w.write()
		missed = max(0, math.Ceil((lag-sinceCommit)/w.period))
	case w.asksALeader():
	case w.system.Followers == Stream:
		missed = w.missedByStream(sinceCommit)
	default:
		missed = w.missedByPreempt(sinceCommit)
	}
	began := -w.commit - missed*w.period
	return sinceCommit - began, missed
}

// write plays one synchronous write. It returns how long that waited, and the lag of one read from then on.
func (w *world) write() (waited, lag float64) {
	followers, count := w.at.Replicas-1, w.at.Leaders-1
	var delays []float64
	if rs := w.system.Delay.rounds; rs != nil {
		delays = slices.Clone(rs.lags[w.rng.IntN(len(rs.lags))])
		w.draws += len(delays)
	} else {
		for range followers {
			delays = append(delays, w.delay())
		}
	}
	slices.Sort(delays)
	confirmed := 0.0
	if count > 0 {
		// A round of another length waits for the same part of its own.
		part := float64(count*len(delays)) / float64(followers)
		waited = delays[int(math.Ceil(part))-1]
		if part >= 1 {
			confirmed = delays[int(part)-1]
		}
	}
	if w.rng.IntN(w.at.Replicas) < w.at.ReadSize || w.at.Leaders+w.at.ReadSize > w.at.Replicas {
		return waited, 0
	}
	return waited, max(0, w.leastAsked(delays)-confirmed)
}

// leastAsked goes through some sorted lags, fastest first, until a follower is among those asked.
func (w *world) leastAsked(lags []float64) float64 {
	for i, lag := range lags {
		w.draws++
		if w.rng.IntN(len(lags)-i) < w.at.ReadSize {
			return lag
		}
	}
	return math.Inf(1)
}

func (w *world) asksALeader() bool {
	for asked := range w.at.ReadSize {
		w.draws++
		if w.rng.IntN(w.at.Replicas-asked) < w.at.Leaders {
			return true
		}
	}
	return false
}

// missedByPreempt offers each write to each follower asked. The newest write
// has had until now to arrive; an earlier one had until the next displaced it.
func (w *world) missedByPreempt(sinceCommit float64) float64 {
	allowed, start := sinceCommit, w.draws
	for missed := 0; w.draws-start < patience; missed++ {
		for range w.at.ReadSize {
			if w.delay() <= allowed {
				return float64(missed)
			}
		}
		allowed = w.period
		if missed%4096 == 4095 && w.ctx.Err() != nil {
			break
		}
	}
	w.starved = true
	return math.Inf(1)
}

// missedByStream gives each follower asked a lag. It holds every write that
// committed at least that long ago.
func (w *world) missedByStream(sinceCommit float64) float64 {
	return max(0, math.Ceil((w.leastLag()-sinceCommit)/w.period))
}

func (w *world) leastLag() float64 {
	if rs := w.system.Delay.rounds; rs != nil {
		return w.leastAsked(rs.lags[w.rng.IntN(len(rs.lags))])
	}
	shortest := math.Inf(1)
	for range w.at.ReadSize {
		shortest = min(shortest, w.delay())
	}
	return shortest
}

func (w *world) delay() float64 {
	w.draws++
	parts := w.system.Delay.parts
	if len(parts) > 1 {
		pick := w.rng.Float64()
		for _, p := range parts {
			pick -= p.weight
			if pick < 0 {
				return p.law.draw(w.rng)
			}
		}
	}
	return parts[len(parts)-1].law.draw(w.rng)
}
