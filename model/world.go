package model

import (
	"context"
	"math"
	"math/rand/v2"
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
	w.period = max(w.commit, system.WriteInterval)
	return w
}

// read returns one read's age and how many committed writes it missed.
func (w *world) read() (age, missed float64) {
	sinceCommit := w.period * w.rng.Float64()
	switch {
	case w.asksALeader():
	case w.system.Followers == Stream:
		missed = w.missedByStream(sinceCommit)
	default:
		missed = w.missedByPreempt(sinceCommit)
	}
	began := -w.commit - missed*w.period
	return sinceCommit - began, missed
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
	shortest := math.Inf(1)
	if rs := w.system.Delay.rounds; rs != nil {
		// Go through one round, fastest first, until a follower is among those asked.
		round := rs.lags[w.rng.IntN(len(rs.lags))]
		for i, lag := range round {
			w.draws++
			if w.rng.IntN(len(round)-i) < w.at.ReadSize {
				shortest = lag
				break
			}
		}
	} else {
		for range w.at.ReadSize {
			shortest = min(shortest, w.delay())
		}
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
