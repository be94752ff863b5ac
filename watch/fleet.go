package watch

import (
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
)

// Input is one of a shard's input keys, named from the shard's folder on.
type Input struct{ Key, Value string }

// Shard is what etcd holds for one shard.
type Shard struct {
	// Inputs are sorted by key. Members are left out, and counted.
	Inputs  []Input
	Members int
	// Balancers are the reports of load balancers, by ID. They do not make a shard exist.
	Balancers []Input
	// DemandRevision is that of the last write of its history of demand, or 0. Nor does that.
	DemandRevision int64
	// Revision is that of the last change to an input.
	Revision int64
	// Born differs between two lives of a shard that was deleted and made again.
	Born int64
	// Recommendation is the stored document, written at RecommendationRevision.
	// The revision is 0 if there is none.
	Recommendation         string
	RecommendationRevision int64
}

// HasInputs reports whether the shard exists. One that does not may still have
// a recommendation left over.
func (s Shard) HasInputs() bool { return len(s.Inputs) > 0 || s.Members > 0 }

// Input returns the value of one input.
func (s Shard) Input(key string) (value string, found bool) {
	if i, found := s.find(key); found {
		return s.Inputs[i].Value, true
	}
	return "", false
}

func (s Shard) find(key string) (int, bool) {
	return slices.BinarySearchFunc(s.Inputs, key, func(in Input, key string) int { return strings.Compare(in.Key, key) })
}

type entry struct {
	Shard
	name    string
	members map[string]struct{}
	// hasHistory keeps the name of a shard that has nothing else, so that its history can be swept away.
	hasHistory bool
}

// fleet is the contents of a prefix at one revision.
type fleet struct {
	shards     map[string]*entry
	candidates map[string]int64  // election keys, with the revisions that created them
	records    map[string]string // of daemons, by ID
	revision   int64
}

func newFleet() *fleet {
	return &fleet{shards: map[string]*entry{}, candidates: map[string]int64{}, records: map[string]string{}}
}

// effect is what kind of key a change touched.
type effect int

const (
	onNothing effect = iota
	onInput
	onRecommendation
	onElection
	onMisnamed
)

// apply records one key. Values equal to those in earlier share their memory.
func (f *fleet) apply(prefix string, kv *mvccpb.KeyValue, deleted bool, earlier *fleet) (shard string, what effect) {
	key := string(kv.Key[len(prefix):])
	if strings.HasPrefix(key, electionFolder) {
		f.candidates[string(kv.Key)] = kv.CreateRevision
		if deleted {
			delete(f.candidates, string(kv.Key))
		}
		return "", onElection
	}
	if id, ok := strings.CutPrefix(key, daemonsFolder); ok {
		f.records[id] = string(kv.Value)
		if deleted {
			delete(f.records, id)
		}
		return "", onNothing
	}
	var input, balancer string
	history := ""
	if rest, ok := strings.CutPrefix(key, shardsFolder); ok {
		shard, input, _ = strings.Cut(rest, "/")
		if input == "" || CheckName(shard) != nil {
			return "", onMisnamed
		}
	} else if rest, ok := strings.CutPrefix(key, balancersFolder); ok {
		shard, balancer, _ = strings.Cut(rest, "/")
		if balancer == "" || CheckName(shard) != nil {
			return "", onNothing
		}
	} else if rest, ok := strings.CutPrefix(key, historyFolder); ok {
		shard, history, _ = strings.Cut(rest, "/")
		if history != Demand && history != recentHistory {
			return "", onNothing
		}
	} else if shard, ok = strings.CutPrefix(key, recommendationsFolder); !ok {
		return "", onNothing
	}

	e := f.shards[shard]
	if e == nil {
		e = &entry{name: strings.Clone(shard)}
		f.shards[e.name] = e
	}
	var before Shard
	if old := earlier.shards[shard]; old != nil {
		before = old.Shard
	}
	switch {
	case input != "":
		what = onInput
		e.setInput(input, kv, deleted, before)
	case history == recentHistory:
		e.hasHistory = !deleted
	case history == Demand && deleted:
		e.DemandRevision = 0
	case history == Demand:
		e.DemandRevision = kv.ModRevision
	case balancer != "":
		what = onInput
		e.setBalancer(Input{balancer, string(kv.Value)}, deleted)
	case deleted:
		what, e.Recommendation, e.RecommendationRevision = onRecommendation, "", 0
	default:
		what, e.Recommendation, e.RecommendationRevision = onRecommendation, share(kv.Value, before.Recommendation), kv.ModRevision
	}
	if !e.HasInputs() && e.RecommendationRevision == 0 && len(e.Balancers) == 0 && e.DemandRevision == 0 && !e.hasHistory {
		delete(f.shards, shard)
	}
	return e.name, what
}

func share(value []byte, earlier string) string {
	if string(value) == earlier {
		return earlier
	}
	return string(value)
}

// setBalancer makes a new list, as copies of the shard share the old one.
func (e *entry) setBalancer(report Input, deleted bool) {
	reports := slices.DeleteFunc(slices.Clone(e.Balancers), func(old Input) bool { return old.Key == report.Key })
	if !deleted {
		reports = append(reports, report)
	}
	slices.SortFunc(reports, func(a, b Input) int { return strings.Compare(a.Key, b.Key) })
	e.Balancers = reports
}

var commonInputs = []string{Spec, Replicas, Demand, Measured, Applied}

func (e *entry) setInput(key string, kv *mvccpb.KeyValue, deleted bool, before Shard) {
	if !e.HasInputs() {
		e.Born = kv.ModRevision
	}
	e.Revision = max(e.Revision, kv.ModRevision)
	if id, ok := strings.CutPrefix(key, Members+"/"); ok && id != "" {
		if e.members == nil {
			e.members = map[string]struct{}{}
		}
		e.members[strings.Clone(id)] = struct{}{}
		if deleted {
			delete(e.members, id)
		}
		e.Members = len(e.members)
		return
	}
	i, found := e.find(key)
	if deleted {
		if found {
			e.Inputs = slices.Delete(e.Inputs, i, i+1)
		}
		return
	}
	if !found {
		if common := slices.Index(commonInputs, key); common >= 0 {
			key = commonInputs[common] // so as not to keep the whole key alive
		}
		e.Inputs = slices.Insert(e.Inputs, i, Input{Key: key})
	}
	earlier, _ := before.Input(key)
	e.Inputs[i].Value = share(kv.Value, earlier)
}

// succeed makes f follow on from earlier, and returns what differs between them.
func (f *fleet) succeed(earlier *fleet) (changes []Change) {
	compare := func(name string, before, after Shard) {
		if before.Members != after.Members || !slices.Equal(before.Inputs, after.Inputs) || !slices.Equal(before.Balancers, after.Balancers) {
			changes = append(changes, Change{Shard: name, Revision: after.Revision})
		}
		if before.Recommendation != after.Recommendation || before.RecommendationRevision != after.RecommendationRevision {
			changes = append(changes, Change{name, f.revision, true, after.Recommendation})
		}
	}
	for name, e := range f.shards {
		var before Shard
		if old := earlier.shards[name]; old != nil {
			before = old.Shard
			if old.HasInputs() {
				e.Born = old.Born
			}
		}
		compare(name, before, e.Shard)
	}
	for name, old := range earlier.shards {
		if f.shards[name] == nil {
			compare(name, old.Shard, Shard{})
		}
	}
	return changes
}
