package simulation

import (
	"cmp"
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
)

// lull is a time in which the application writes nothing. Its end is the zero time while it lasts.
type lull struct{ from, to time.Time }

func (w *world) inLull() bool { return len(w.lulls) > 0 && w.lulls[len(w.lulls)-1].to.IsZero() }

func (w *world) setLull(on bool) {
	if on {
		w.lulls = append(w.lulls, lull{from: time.Now()})
	} else {
		w.lulls[len(w.lulls)-1].to = time.Now()
	}
}

// lullAt returns one of no length outside any.
func (w *world) lullAt(at time.Time) lull {
	for _, l := range w.lulls {
		if l.to = cmp.Or(l.to, time.Now()); !at.Before(l.from) && !at.After(l.to) {
			return l
		}
	}
	return lull{at, at}
}

func (w *world) lastWriteBy(at time.Time) time.Time   { return w.lullAt(at).from }
func (w *world) nextWriteFrom(at time.Time) time.Time { return w.lullAt(at).to }

// Tip implements store.Tipper.
func (s node) Tip(ctx context.Context, asPrimary bool) (tip store.Tip, err error) {
	err = s.call(ctx, checking, func() error {
		if s.loading || s.deniesReads || asPrimary != (s.upstream == nil) || asPrimary && s.readOnly {
			return errDenied
		}
		reached := s.currentAt
		if !asPrimary {
			reached = reached.Add(-s.delay)
		}
		tip.Log = fmt.Sprint(s.timeline, s.position(), s.lastWriteBy(reached).UnixNano())
		for _, other := range s.servers {
			tip.Fed += one(other.upstream == s.simServer && other.linked() && s.flavour != likeMySQL)
		}
		return nil
	})
	return tip, err
}

// mayWriteInALull has the application write for a while, about when some fault begins.
func (s *story) mayWriteInALull() {
	if len(s.lulls) > 0 && s.random.IntN(3) == 0 {
		s.after(s.between(0, time.Second), func() {
			s.hold("application", "the application writes", func(on bool) { s.setLull(!on) })
		})
	}
}

// atRest runs a story on a shard of four that has had no write for a while.
func atRest(t *testing.T, daemons int, story func(*sim)) {
	for _, f := range []flavour{likePostgres, likeRedis, likeMySQL} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(f, 3)
			w.setLull(true)
			s := newSim(t, w, 1, simSpec, "")
			defer s.close()
			for range daemons - 1 {
				s.wait(1350 * ms)
				s.addDaemon()
			}
			s.wait(35 * time.Second)
			story(s)
		})
	}
}

// rates returns the heartbeats and the calls of a second, and the longest horizon meanwhile.
func (s *sim) rates() (beats, calls float64, horizon time.Duration) {
	const length = 20 * time.Second
	beatsBefore, callsBefore := len(s.primary.log), s.calls
	for range length / tick {
		s.pass()
		horizon = max(horizon, s.daemons[0].horizon())
	}
	return float64(len(s.primary.log)-beatsBefore) / length.Seconds(), float64(s.calls-callsBefore) / length.Seconds(), horizon
}

func TestProbingCostsWhatTheWritesCallFor(t *testing.T) {
	t.Parallel()
	for _, daemons := range []int{1, 3} {
		atRest(t, daemons, func(s *sim) {
			each := float64(daemons)
			expectRest := func() {
				beats, calls, horizon := s.rates()
				if beats > each || calls > 26*each && s.flavour != likeMySQL || horizon > 150*ms {
					s.fail("%d daemons make %v heartbeats and %v calls a second, and the horizon is up to %v", daemons, beats, calls, horizon)
				}
				if rec := s.advice(); rec.Status != policy.OK || rec.Routing.Delivered.Status != policy.Met {
					s.fail("at rest it is %s, and reads got %+v", rec.Status, rec.Routing.Delivered)
				}
			}
			expectRest()
			s.wait(3 * time.Minute)
			expectRest()
			s.change("the application writes", func() { s.setLull(false) })
			s.wait(time.Second)
			if beats, _, _ := s.rates(); beats < 6.2*each {
				s.fail("under writes there are %v heartbeats a second", beats)
			}
			s.change("it stops", func() { s.setLull(true) })
			s.wait(11 * time.Second)
			expectRest()
		})
	}
}

func TestSimulatedStallsAtRestArePausedAsSoonAndPromiseNothing(t *testing.T) {
	t.Parallel()
	atRest(t, 1, func(s *sim) {
		replica := s.servers[1]
		for i := range time.Duration(25) {
			s.wait(12*time.Second + i*tick)
			s.expectReads(replica, true)
			s.change("db1 stalls, and the application writes", func() {
				replica.stalled = true
				s.setLull(false)
			})
			s.wait(300 * ms)
			if horizon := s.daemons[0].horizon(); horizon < 300*ms {
				s.fail("rule 11: the horizon is %v", horizon)
			}
			s.expectReads(replica, false)
			s.change("both are over", func() {
				replica.stalled = false
				s.setLull(true)
			})
		}
	})
}

func TestSimulatedPromotionsAtRestPromiseNothing(t *testing.T) {
	t.Parallel()
	for phase := range time.Duration(4) {
		atRest(t, 1, func(s *sim) {
			s.wait(phase * 7 * tick)
			rival, since := s.servers[1], time.Now()
			s.change("db1 takes writes too", func() { rival.upstream, rival.readOnly = nil, false })
			for range 3 * time.Second / tick {
				if s.pass(); s.daemons[0].horizon() < time.Since(since) {
					s.fail("rule 12: the horizon is %v", s.daemons[0].horizon())
				}
			}
		})
	}
}

func TestADaemonThatStartsLeavesARestingOnesSeatAlone(t *testing.T) {
	t.Parallel()
	atRest(t, 1, func(s *sim) {
		before := len(s.primary.log)
		s.addDaemon()
		s.wait(10 * time.Second)
		writers := map[store.Seat]int{}
		for _, entry := range s.primary.log[before-1:] {
			tag := store.Stamp(entry.position).Tag()
			if first, used := writers[entry.seat]; used && first != tag && s.flavour != likePostgres {
				s.fail("two daemons wrote seat %d", entry.seat)
			}
			writers[entry.seat] = tag
		}
	})
}

func TestAReplicaThatFreezesAtRestStopsNoHeartbeats(t *testing.T) {
	t.Parallel()
	for phase := range time.Duration(14) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(likeMySQL, 2)
			w.setLull(true)
			s := newSim(t, w, 1, simSpec, "")
			defer s.close()
			s.wait(20*time.Second + phase*2*tick)
			s.change("db1 freezes", func() { s.servers[1].frozen = true })
			before := len(s.primary.log)
			if s.wait(time.Second); len(s.primary.log) < before+2 {
				s.fail("only %d heartbeats followed", len(s.primary.log)-before)
			}
		})
	}
}
