package duty

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/freshd/freshd/watch"
)

// fleet returns daemons that are configured for some shards, and probe none yet.
func fleet(probers, shards int, names ...string) (roll Roll) {
	for _, name := range names {
		d := Daemon{name, Record{Name: name, Probers: probers, Shards: map[string]Probe{}}}
		for i := range shards {
			d.Shards[fmt.Sprint("s", i)] = Probe{}
		}
		roll = append(roll, d)
	}
	return roll
}

func TestShardsAreSpreadEvenlyAndFewMove(t *testing.T) {
	names := strings.Fields("a b c d e f g")
	for _, shards := range []int{1, 3, 10, 1000} {
		for probers := 1; probers <= 3; probers++ {
			var before map[string][]string
			for size := 1; size <= len(names); size++ {
				chosen := fleet(probers, shards, names[:size]...).spread(probers)
				loads, moved := map[string]int{}, 0
				for shard, daemons := range chosen {
					if distinct := slices.Compact(slices.Sorted(slices.Values(daemons))); len(distinct) != min(probers, size) {
						t.Fatalf("%d probers of %d: %s has %v", probers, size, shard, daemons)
					}
					for _, name := range daemons {
						loads[name]++
						if !slices.Contains(before[shard], name) {
							moved++
						}
					}
				}
				even := float64(min(probers, size)*shards) / float64(size)
				for _, name := range names[:size] {
					if math.Abs(float64(loads[name])-even) >= 1 {
						t.Errorf("%d shards with %d probers: the loads are %v", shards, probers, loads)
					}
				}
				// The newcomer's own share must move.
				if shards == 1000 && float64(moved) > 1.4*even {
					t.Errorf("%d probers: daemon %d moved %d shards, for a share of %.0f", probers, size, moved, even)
				}
				before = chosen
			}
		}
	}
}

// act has one daemon do its duties. A probe that starts looks for one turn before it steers.
func act(roll Roll, place int, now int64) Duties {
	own := &roll[place]
	duties := Decide(roll, *own)
	own.Shards = maps.Clone(own.Shards)
	for shard, p := range own.Shards {
		switch {
		case duties.Elsewhere[shard]:
			p = Probe{}
		case !p.Runs():
			p = Probe{State: Looking, Since: now}
		default:
			p.State, p.Claims = Steering, duties.Claims[shard]
		}
		own.Shards[shard] = p
	}
	return duties
}

func TestAShardIsLetGoOnlyOnceItsSuccessorSteers(t *testing.T) {
	for seed := range uint64(40) {
		random, probers, now := rand.New(rand.NewPCG(seed, 0)), 1+int(seed%2), int64(0)
		roll := fleet(probers, 12, "a", "b")
		settle := func(mustSteer int) {
			for range 200 {
				now++
				act(roll, random.IntN(len(roll)), now)
				for shard := range roll[0].Shards {
					steering := slices.DeleteFunc(roll.Of(shard), func(d Daemon) bool { return d.Shards[shard].State != Steering })
					if len(steering) < mustSteer {
						t.Fatalf("seed %d: only %d steer %s", seed, len(steering), shard)
					}
				}
			}
			for shard := range roll[0].Shards {
				storers := 0
				for place, d := range roll {
					if duties := Decide(roll, d); duties.Stores[shard] || place == 0 && d.Shards[shard].Runs() && !duties.Yields[shard] {
						storers++
					}
				}
				if len(roll.Of(shard)) != probers || storers != 1 {
					t.Fatalf("seed %d: %s has %d probers and %d storers", seed, shard, len(roll.Of(shard)), storers)
				}
			}
		}
		settle(0)
		roll = append(roll, fleet(probers, 12, "c", "d")...)
		settle(probers)
		leaver := random.IntN(len(roll))
		roll[leaver].Leaving = true
		if Decide(roll, roll[leaver]).Owes == 0 {
			t.Fatalf("seed %d: one that leaves waits for nobody", seed)
		}
		settle(probers)
		roll = slices.Delete(roll, leaver, leaver+1)
		killed := random.IntN(len(roll))
		roll = slices.Delete(roll, killed, killed+1)
		settle(probers - 1)
	}
}

func TestWhoStores(t *testing.T) {
	near, far := Probe{State: Steering, RoundTrip: 1}, Probe{State: Steering, RoundTrip: 40}
	claiming := func(p Probe) Probe {
		p.Claims = true
		return p
	}
	for name, c := range map[string]struct {
		probers int
		probes  []Probe
		want    string
	}{
		"the active one, among equals":       {0, []Probe{{State: Steering, RoundTrip: 3}, near, near}, "a"},
		"the nearest":                        {0, []Probe{far, far, near}, "c"},
		"one that sees":                      {0, []Probe{{State: Blind}, far, {State: Looking}}, "b"},
		"the active one, if none sees":       {0, []Probe{{State: Blind}, {State: Blind}, {State: Looking}}, "a"},
		"the one that does, among equals":    {0, []Probe{near, near, claiming(near)}, "c"},
		"the active one again, if nearer":    {0, []Probe{near, far, claiming(far)}, "a"},
		"a prober":                           {1, []Probe{{}, near, {}}, "b"},
		"the one with the unwritten history": {2, []Probe{{State: Steering, Since: 9}, {}, {State: Steering, Since: 2}}, "c"},
	} {
		roll := fleet(c.probers, 1, "a", "b", "c")
		for i, p := range c.probes {
			roll[i].Shards["s0"] = p
		}
		if got := roll.storer("s0"); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAnActiveDaemonOfAnEarlierReleaseStoresEveryShard(t *testing.T) {
	roll := append(ReadRoll([]watch.Daemon{{ID: "old"}}), fleet(1, 4, "new")...)
	for now := range int64(5) {
		if duties := act(roll, 1, now); len(duties.Claims)+len(duties.Elsewhere) > 0 {
			t.Fatalf("got %+v", duties)
		}
	}
}

func TestSummaries(t *testing.T) {
	roll := ReadRoll([]watch.Daemon{
		{ID: "1", Record: `{"name":"b:1","peers":["a:1","b:1","c:1"],"shards":{"x":{"state":"steering"},"y":{"state":"blind"},"z":{}},"later":1}`},
		{ID: "2", Record: `{"name":"a:1","shards":{"y":{"state":"steering","claims":true}}}`},
		{ID: "3", Record: `{"name":`},
	})
	const want = "[{3 unknown false    [] [] []} {a:1 up false    [y] [y] []} {b:1 impaired true    [x y] [x] [y]} {c:1 down false    [] [] []}]"
	if got := fmt.Sprint(roll.Summaries()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestTheNextBidderProbesWhileTheChosenOneIsBlind(t *testing.T) {
	roll := fleet(1, 1, "a", "b", "c")
	settle := func(blind string) (probers []string) {
		for turn := range 30 {
			act(roll, turn%len(roll), int64(turn+1))
			if at := slices.IndexFunc(roll, func(d Daemon) bool { return d.Name == blind }); at >= 0 {
				roll[at].Shards["s0"] = Probe{State: Blind}
			}
		}
		for _, d := range roll.Of("s0") {
			probers = append(probers, d.Name)
		}
		return probers
	}
	chosen := settle("")
	if got := settle(chosen[0]); len(got) != 2 || roll.storer("s0") == chosen[0] {
		t.Errorf("%v probe, and %s stores", got, roll.storer("s0"))
	}
	if got := settle(""); !slices.Equal(got, chosen) {
		t.Errorf("afterwards %v probe, want %v", got, chosen)
	}
}
