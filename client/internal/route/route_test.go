package route_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/route"
)

const calm = "a:1 weight, b:1 weight"

var anyHost route.Options

func (w *world) within(bound time.Duration) context.Context {
	return fresh.Within(w.t.Context(), bound)
}

func (w *world) newSession() context.Context {
	return fresh.WithSession(w.t.Context(), &fresh.Session{})
}

func TestReadsFollowTheWeights(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		const reads = 30_000
		onA := 0
		for range reads {
			if got, _ := w.read(w.t.Context()); got.from == "a:1" {
				onA++
			}
		}
		if math.Abs(float64(onA)/reads-2.0/3) > 0.02 {
			t.Errorf("%d of %d reads went to the server with two thirds of the weight", onA, reads)
		}
		w.change(func(_, a, _ *server) { a.weight, a.state = 0, "paused" })
		w.pass(beat)
		w.expect(w.t.Context(), "b:1 weight")
	})
}

func TestABoundIsKeptByProofAndNotByTheWeights(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		w.change(func(_, a, _ *server) { a.stalled = true })
		w.pass(240 * ms)
		w.expect(w.within(250*ms), calm)
		w.pass(20 * ms)
		w.expect(w.within(250*ms), "b:1 weight")
		w.expect(fresh.Within(w.within(250*ms), time.Hour), "b:1 weight")
		w.expect(w.within(10*ms), "p:1 unproven")
		w.expect(w.within(-time.Hour), "p:1 unproven")
	})
}

func TestATableIsAsOldAsItsJourney(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		w.change(func(_, _, _ *server) { w.daemons = [2]daemon{{delay: 300 * ms}, {dead: true}} })
		w.pass(2 * time.Second)
		w.expect(w.within(250*ms), "p:1 unproven")
		w.expect(w.within(time.Second), calm)
	})
}

func TestAnotherDaemonStandsInForOneThatIsDeadOrFrozen(t *testing.T) {
	for first, takes := range map[daemon]time.Duration{{dead: true}: beat, {frozen: true}: 5 * beat} {
		simulate(t, anyHost, func(w *world) {
			w.pass(beat / 2)
			w.change(func(_, a, _ *server) { w.daemons[0], a.weight = first, 0 })
			w.pass(takes)
			w.expect(w.within(250*ms), "b:1 weight")
		})
	}
}

func TestWithNoDaemonReadsGoOnAndKeepTheirPromises(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		w.killDaemons()
		w.change(func(_, a, _ *server) { a.stalled = true })
		w.expect(w.t.Context(), "a:1 old_weight, b:1 old_weight")
		w.expect(w.within(time.Second), "p:1 unproven")
		user := w.newSession()
		w.mustWrite(user)
		w.expect(user, "b:1 old_weight, b:1 after_miss")

		// The primary is demoted and stalls, and nobody says so.
		w.change(func(p, _, b *server) { p.primary, p.stalled, b.primary, b.history = false, true, true, "second" })
		if _, err := w.write(user); !errors.Is(err, errReadOnly) {
			t.Errorf("a write to the old primary gave %v, and must not be tried again", err)
		}
		w.mustWrite(user)
		w.expect(user, "b:1 unproven")
		w.expect(w.within(time.Second), "b:1 unproven")
		if strings.Count(w.log.String(), "a daemon gives no table") != 2 {
			t.Errorf("each daemon's loss must be logged once:\n%s", &w.log)
		}
	})
}

func TestABoundedReadFindsOutThatThePrimaryWasDemoted(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		w.killDaemons()
		w.change(func(p, _, b *server) { p.primary, p.stalled, b.primary = false, true, true })
		w.expect(w.within(time.Second), "b:1 unproven, b:1 after_miss")
	})
}

func TestASessionMovesFromAServerThatLacksItsWriteOrItsRead(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		w.pass(beat / 2)
		w.change(func(_, a, _ *server) { a.stalled = true })
		writer, reader := w.newSession(), w.newSession()
		w.mustWrite(writer)
		w.expect(writer, "b:1 weight, b:1 after_miss")
		w.pass(beat)
		w.expect(writer, "b:1 weight") // the time of its write now picks the server

		for got := (answer{}); got.from != "b:1"; {
			got, _ = w.read(reader)
		}
		w.expect(reader, "b:1 weight, b:1 after_miss")

		// It restarts with older data, between two looks of the daemons.
		w.change(func(_, _, b *server) { b.stalled, b.value = true, 1 })
		w.expect(reader, "p:1 after_miss")
	})
}

func TestASessionKeepsToTheServerOfAnAnswerThatIsOpen(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		s := &fresh.Session{}
		user := fresh.WithSession(w.t.Context(), s)
		outer, _ := route.Read(user, w.router, query{world: w})
		w.expect(user, outer.from+" weight")
		carried, _ := fresh.ParseSession(s.String())
		if got, _ := w.read(fresh.WithSession(user, carried)); got.from != "p:1" {
			t.Errorf("a text that was taken meanwhile read %s", got.from)
		}
		outer.check.Saw(outer.place)
		w.expect(user, calm)
	})
}

func TestNoWriteStaysOnAPrimaryThatAnUnlistedOneHasReplaced(t *testing.T) {
	simulate(t, route.Options{Hosts: []string{"b:1", "p:1"}}, func(w *world) {
		w.mustWrite(w.t.Context())
		w.change(func(p, a, _ *server) { p.primary, p.writable, a.primary = false, true, true })
		w.pass(beat)
		if _, err := w.write(w.t.Context()); !strings.Contains(fmt.Sprint(err), "is not known") {
			t.Errorf("a write gave %v", err)
		}
	})
}

func TestAfterAFailoverAnOldPositionProvesNothing(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		w.change(func(_, _, b *server) { b.stalled = true })
		user := w.newSession()
		for range 10 {
			w.mustWrite(user)
		}
		// a is further than the new primary, in a history that has ended.
		w.change(func(p, a, b *server) {
			p.primary, p.down, p.state = false, true, "unavailable"
			a.stalled = true
			b.primary, b.stalled, b.history, b.weight = true, false, "second", 0
		})
		w.pass(beat)
		if got, err := w.read(user); got.from != "b:1" {
			t.Errorf("a session of the old history read %+v, %v", got, err)
		}
		w.change(func(_, a, _ *server) { a.stalled = false })
		w.pass(beat)
		w.expect(user, "a:1 weight")
	})
}

func TestADamagedSessionReadsThePrimaryOnce(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		s, err := fresh.ParseSession("f1.nonsense")
		if err == nil {
			t.Error("nonsense was taken for a session")
		}
		user := fresh.WithSession(w.t.Context(), s)
		if got, _ := w.read(user); got.from != "p:1" {
			t.Errorf("its first read went to %s", got.from)
		}
		w.expect(user, calm)
	})
}

func TestAReadMovesForTheServersFaultAndNotForItsOwn(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		_, err := route.Read(w.t.Context(), w.router, query{w, errSyntax})
		w.change(func(p, a, b *server) {
			if asked := p.asked + a.asked + b.asked; !errors.Is(err, errSyntax) || asked != 1 {
				t.Errorf("a bad query was tried %d times, and gave %v", asked, err)
			}
			a.down, a.asked = true, 0
		})
		w.expect(w.t.Context(), "b:1 weight, b:1 after_failure")
		w.change(func(_, a, b *server) {
			if a.asked != 1 {
				t.Errorf("a server that is down was tried %d times in an instant", a.asked)
			}
			b.down = true
		})
		w.expect(w.t.Context(), "p:1 after_failure")

		// With the primary gone too, a stale replica is better than none, for a read that asked for no promise.
		w.change(func(p, a, _ *server) { p.down, a.down, a.stalled, a.weight, a.state = true, false, true, 0, "ejected" })
		w.pass(5 * time.Second)
		w.expect(w.t.Context(), "a:1 after_failure")
		if _, err := w.read(w.within(time.Second)); !errors.Is(err, errDown) || !strings.Contains(err.Error(), "p:1: it is down") {
			t.Errorf("a bounded read gave %v", err)
		}
	})
}

func TestNewestAsksTheAdvisedNumberAtRandomAndKeepsTheFurthest(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		w.change(func(_, a, _ *server) { a.stalled = true })
		w.mustWrite(w.t.Context())
		newest := fresh.Newest(w.t.Context())
		w.expect(newest, "b:1 newest, p:1 newest")
		w.change(func(p, a, b *server) {
			if p.asked+a.asked+b.asked != 2*300 || min(p.asked, a.asked, b.asked) < 150 {
				t.Errorf("300 reads of two asked the servers %d, %d and %d times", p.asked, a.asked, b.asked)
			}
			p.down = true
		})
		w.expect(newest, "b:1 newest")
		w.change(func(p, _, b *server) { p.down, b.state, w.readSize = false, "paused", 1 })
		w.pass(2 * time.Second)
		w.expect(newest, "a:1 newest, p:1 newest")
	})
}

func TestAPoolIsClosedOnceItsServerGetsNoReads(t *testing.T) {
	for name, c := range map[string]struct {
		alter func(*server)
		after time.Duration
	}{
		"ejected": {func(s *server) { s.state = "ejected" }, beat},
		"drained": {func(s *server) { s.drained = true }, beat},
		"paused":  {func(s *server) { s.state = "paused" }, 2200 * ms},
	} {
		simulate(t, anyHost, func(w *world) {
			w.expect(w.t.Context(), calm)
			w.pass(beat / 2)
			w.change(func(_, a, _ *server) { a.weight = 0; c.alter(a) })
			for _, step := range []struct {
				length time.Duration
				pools  int
			}{{c.after / 4, 1}, {c.after * 3 / 4, 0}} {
				w.pass(step.length)
				w.change(func(_, a, b *server) {
					if a.pools != step.pools || b.pools != 1 {
						t.Errorf("%s: it has %d pools, want %d, and the other has %d", name, a.pools, step.pools, b.pools)
					}
				})
			}
			w.change(func(_, a, _ *server) { a.weight, a.state, a.drained = 100, "serving", false })
			w.pass(beat)
			w.expect(w.t.Context(), calm)
		})
	}
}

func TestOnlyTheListedHostsAreConnectedTo(t *testing.T) {
	simulate(t, route.Options{Hosts: []string{"p:1", "a:1"}}, func(w *world) {
		w.pass(time.Second)
		w.expect(w.t.Context(), "a:1 weight")
		w.expect(fresh.Newest(w.t.Context()), "p:1 newest")
		w.killDaemons()
		w.change(func(p, _, b *server) { p.primary, b.primary = false, true })
		_, _ = w.write(w.t.Context()) // it finds the old one read-only
		_, err := w.write(w.t.Context())
		w.change(func(_, _, b *server) {
			if b.pools > 0 || !strings.Contains(fmt.Sprint(err), "a:1: it is not the primary") || strings.Count(w.log.String(), "server=b:1") != 1 {
				t.Errorf("a server that is not listed has %d pools, and a write gave %v\n%s", b.pools, err, &w.log)
			}
		})
	})
}

func TestNoWriteGoesToOneOfTwoPrimaries(t *testing.T) {
	simulate(t, anyHost, func(w *world) {
		w.killDaemons()
		w.change(func(p, a, b *server) { p.down, p.primary, a.primary, b.primary = true, false, true, true })
		_, _ = w.write(w.t.Context()) // it finds the old one down
		if _, err := w.write(w.t.Context()); !strings.Contains(fmt.Sprint(err), "both a:1 and b:1 take writes") {
			t.Errorf("a write gave %v", err)
		}
	})
}

// The daemons here never take a weight away, so only the client's own rules keep its promises.
func TestNoHistoryBreaksAPromise(t *testing.T) {
	for seed := range uint64(40) {
		simulate(t, anyHost, func(w *world) {
			random := rand.New(rand.NewPCG(seed, 0))
			committed := map[uint64]time.Time{}
			var cookie string
			var known uint64
			for range 600 {
				w.pass(time.Duration(random.Int64N(int64(40 * ms))))
				w.disturb(random)
				s, err := fresh.ParseSession(cookie)
				if err != nil {
					t.Fatal(err)
				}
				user := fresh.WithSession(w.t.Context(), s)
				if random.IntN(4) == 0 {
					user = fresh.Newest(user)
				}
				if value, err := w.write(w.t.Context()); err == nil {
					committed[value] = time.Now()
				}
				if random.IntN(5) == 0 {
					known, _ = w.write(user)
					committed[known] = time.Now()
				}
				got, err := w.read(user)
				if err != nil || got.value < known {
					t.Fatalf("seed %d: a session that knew of write %d read %+v, %v", seed, known, got, err)
				}
				known, cookie = got.value, s.String()
				got, err = w.read(w.within(250 * ms))
				if lacked, lacks := committed[got.value+1]; err != nil || lacks && time.Since(lacked) > 250*ms {
					t.Fatalf("seed %d: a bounded read gave %+v, which lacks a write of %v ago: %v", seed, got, time.Since(lacked), err)
				}
			}
		})
	}
}

func (w *world) disturb(random *rand.Rand) {
	w.change(func(_, a, b *server) {
		replica, d := []*server{a, b}[random.IntN(2)], &w.daemons[random.IntN(2)]
		switch random.IntN(40) {
		case 0, 1:
			replica.stalled = !replica.stalled
		case 2:
			replica.down = !replica.down
		case 3:
			*d = []daemon{{}, {}, {dead: true}, {frozen: true}, {delay: 200 * ms}}[random.IntN(5)]
		}
	})
}
