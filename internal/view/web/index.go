package web

import (
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tidwall/gjson"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// keptChanges is how many changes of status or pair are remembered for a shard.
const keptChanges = 12

// statuses is every status that people are shown, worst first, and adviceStatuses those that programs see.
var (
	statuses       = []policy.Status{policy.Invalid, policy.Overloaded, wording.Missed, policy.Infeasible, policy.Waiting, policy.OK}
	adviceStatuses = slices.DeleteFunc(slices.Clone(statuses), func(s policy.Status) bool { return s == wording.Missed })
)

// Index keeps the stored recommendations in order for pages and metrics. It
// reads a document only when asked or when it changes, so a fleet that nobody
// looks at costs next to nothing.
type Index struct {
	mu     sync.Mutex
	shards map[string]*indexed
	// worstFirst and byName are nil when out of date. They are never modified.
	worstFirst, byName []entry
	version            int
}

type indexed struct {
	document string
	read     bool
	summary  summary
	changes  []summary
	// lags is nil for a shard with no servers.
	lags history.Lags
}

// summary is the little that ordering and history need.
type summary struct {
	status int8 // in statuses
	// lead is that of the advice that comes first, which may be the weights.
	lead     int8
	troubled bool // though ok
	policy.Pair
	Replicas int
	At       time.Time
}

// Status returns the summary's status.
func (s summary) Status() policy.Status { return statuses[s.lead] }

type entry struct {
	name, document string
	status, lead   int8
	troubled       bool
}

// NewIndex returns an empty index, to be fed through Changed.
func NewIndex() *Index { return &Index{shards: map[string]*indexed{}} }

func (x *indexed) summarise() summary {
	if x.read {
		return x.summary
	}
	x.read, x.summary = true, summary{}
	var routed gjson.Result
	gjson.Parse(x.document).ForEach(func(key, value gjson.Result) bool {
		switch s := &x.summary; key.Str {
		case "status":
			s.status = statusIndex(value.Str)
		case "routing":
			routed = value
		case "replicas":
			s.Replicas = int(value.Int())
		case "leaders":
			s.Leaders = int(value.Int())
		case "read_size":
			s.ReadSize = int(value.Int())
		case "applied":
			s.troubled = s.troubled || !value.Get("meets_targets").Bool()
		case "warnings":
			s.troubled = s.troubled || value.Get("0").Exists()
		case "updated_at":
			s.At = value.Time()
		}
		return true
	})
	x.summary.lead = x.summary.status
	if routed.Get("requested").Bool() {
		status := wording.ShownFor(policy.Status(routed.Get("status").Str), policy.Outcome(routed.Get("delivered.status").Str))
		x.summary.lead = statusIndex(string(status))
	}
	return x.summary
}

func statusIndex(status string) int8 {
	return int8(max(0, slices.Index(statuses, policy.Status(status))))
}

// Changed takes the mirror's changes.
func (ix *Index) Changed(changes []watch.Change) {
	ix.mu.Lock()
	defer ix.mu.Unlock()
	for _, c := range changes {
		if !c.OfRecommendation {
			continue
		}
		ix.worstFirst, ix.byName = nil, nil
		ix.version++
		switch x := ix.shards[c.Shard]; {
		case c.Document == "":
			delete(ix.shards, c.Shard)
		case x == nil:
			ix.shards[c.Shard] = &indexed{document: c.Document, lags: withLagsOf(nil, c.Document)}
		default:
			x.replace(c.Document)
		}
	}
}

func (x *indexed) replace(document string) {
	before := x.summarise()
	x.document, x.read, x.lags = document, false, withLagsOf(x.lags, document)
	if len(x.changes) == 0 {
		x.changes = append(x.changes, before)
	}
	if after := x.summarise(); after.status != before.status || after.lead != before.lead || after.Pair != before.Pair {
		x.changes = append(slices.Delete(x.changes, 0, max(0, len(x.changes)+1-keptChanges)), after)
	}
}

// shard returns a shard's document, if it has one, and its changes, newest first.
func (ix *Index) shard(name string) (document string, changes []summary) {
	ix.mu.Lock()
	defer ix.mu.Unlock()
	x := ix.shards[name]
	if x == nil {
		return "", nil
	}
	changes = slices.Clone(x.changes)
	if len(changes) == 0 {
		changes = append(changes, x.summarise())
	}
	slices.Reverse(changes)
	return x.document, changes
}

// sorted returns the fleet in both orders. It holds the lock only briefly at a
// time, because the mirror waits on it.
func (ix *Index) sorted() (worstFirst, byName []entry) {
	ix.mu.Lock()
	if ix.byName != nil {
		defer ix.mu.Unlock()
		return ix.worstFirst, ix.byName
	}
	version := ix.version
	byName = make([]entry, 0, len(ix.shards))
	for name, x := range ix.shards {
		s := x.summarise()
		byName = append(byName, entry{name, x.document, s.status, s.lead, s.troubled})
		if len(byName)%512 == 0 {
			ix.mu.Unlock()
			runtime.Gosched()
			ix.mu.Lock()
		}
	}
	ix.mu.Unlock()

	slices.SortFunc(byName, func(a, b entry) int { return strings.Compare(a.name, b.name) })
	byName = slices.CompactFunc(byName, func(a, b entry) bool { return a.name == b.name })
	worstFirst = make([]entry, 0, len(byName))
	for status := range statuses {
		for _, troubled := range []bool{true, false} {
			for _, e := range byName {
				if int(e.lead) == status && e.troubled == troubled {
					worstFirst = append(worstFirst, e)
				}
			}
		}
	}

	ix.mu.Lock()
	defer ix.mu.Unlock()
	if ix.version == version {
		ix.worstFirst, ix.byName = worstFirst, byName
	}
	return worstFirst, byName
}

// Programs go by the pair's status, as they always have, and people by that of the advice that leads.
func pairStatus(e entry) int8 { return e.status }
func leadStatus(e entry) int8 { return e.lead }

func countBy(status func(entry) int8, entries []entry) map[policy.Status]int {
	tally := make([]int, len(statuses))
	for _, e := range entries {
		tally[status(e)]++
	}
	counts := map[policy.Status]int{}
	for i, status := range statuses {
		if status != wording.Missed || tally[i] > 0 {
			counts[status] = tally[i]
		}
	}
	return counts
}
