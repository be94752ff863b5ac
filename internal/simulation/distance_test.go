package simulation

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

var roundTrips = []time.Duration{0, 20 * ms, 80 * ms}

// scatter puts each daemon at some distance from each server that a history may have.
func (w *world) scatter(random *rand.Rand) {
	for daemon := range 2 {
		for server := range 5 {
			w.trips[[2]string{fmt.Sprint("freshd", daemon), fmt.Sprintf("db%d:1", server)}] = roundTrips[random.IntN(len(roundTrips))]
		}
	}
}

// atADistance runs a story on a shard with three replicas, whose one daemon is so far from the primary and from them.
func atADistance(t *testing.T, f flavour, primary, replicas time.Duration, story func(*sim)) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(f, 3)
		for _, server := range w.servers {
			w.trips[[2]string{"freshd0", server.name}] = replicas
		}
		w.trips[[2]string{"freshd0", w.primary.name}] = primary
		s := newSim(t, w, 1, simSpec, "window: 40s")
		defer s.close()
		s.note("the primary is %v away, and the replicas %v", primary, replicas)
		story(s)
	})
}

func (s *sim) measured() (m inputs.Measured) {
	stored, _ := s.fleet.Shard("a")
	document, _ := stored.Input(watch.Measured)
	if err := json.Unmarshal([]byte(document), &m); err != nil {
		s.fail("the measurement cannot be read: %v", err)
	}
	return m
}

// uniform gives each time a number from 0 to 1.
func uniform(at time.Time) float64 { return rand.New(rand.NewPCG(uint64(at.UnixNano()), 0)).Float64() }

func TestDistanceIsNotTakenForLag(t *testing.T) {
	t.Parallel()
	type lags struct {
		least, mean time.Duration
		spread      func(time.Time) time.Duration
	}
	exponential := func(at time.Time) time.Duration {
		return time.Duration(min(4, -math.Log(uniform(at))) * float64(20*ms))
	}
	even := func(at time.Time) time.Duration { return time.Duration(uniform(at) * float64(60*ms)) }
	kinds := [][3]lags{
		{{ms / 2, ms / 2, nil}, {12 * ms, 12 * ms, nil}, {57 * ms, 57 * ms, nil}},
		{{ms, 20600 * time.Microsecond, exponential}, {10 * ms, 40 * ms, even}, {300 * ms, 300 * ms, nil}},
	}
	for i, toPrimary := range roundTrips {
		for j, toReplicas := range roundTrips {
			for k, kind := range kinds {
				atADistance(t, []flavour{likePostgres, likeRedis, likeMySQL}[(i+j+k)%3], toPrimary, toReplicas, func(s *sim) {
					s.change("the replicas lag", func() {
						for n, each := range kind {
							s.servers[n+1].delay, s.servers[n+1].spread = each.least, each.spread
						}
					})
					s.wait(50 * time.Second)
					m, allowed := s.measured(), max(5*ms, max(toPrimary, toReplicas)/10)
					for n, each := range kind {
						got := time.Duration(stat.Mean(m.Servers[n+1].Delay.Seconds, nil) * float64(time.Second))
						t.Log(toPrimary, toReplicas, each.mean, got)
						if (got - each.mean).Abs() > allowed {
							s.fail("db%d is %v behind, and is shown as %v", n+1, each.mean, got)
						}
					}
					if commit, _ := text.Duration(m.Commit.Fixed); commit > 2*ms {
						s.fail("a commit takes 1ms, and is shown as %v", commit)
					}
					if s.warns("running late") || s.warns("a round trip of about 80ms") != (max(toPrimary, toReplicas) == 80*ms) {
						s.fail("the warnings are wrong")
					}
				})
			}
		}
	}
}

func TestADaemonBesideAFarReplicaDoesNotFavourIt(t *testing.T) {
	t.Parallel()
	atADistance(t, likePostgres, 80*ms, 80*ms, func(s *sim) {
		beside := s.servers[1]
		s.change("db1 is in the daemon's region", func() {
			s.trips[[2]string{"freshd0", beside.name}], beside.delay = 0, 40*ms
		})
		s.set(watch.Spec, "{target: {mean_lag: 10ms}, routing: {}}")
		s.wait(40 * time.Second)
		lag := 0.0
		for _, server := range s.servers[1:] {
			lag += s.server(server).Share * server.delay.Seconds()
		}
		if lag > 0.010 || s.server(s.primary).Weight > 0 || s.routing().Status != policy.OK {
			s.fail("reads are %.4fs behind: %s", lag, s.routing().Reason)
		}
	})
}
