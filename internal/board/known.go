package board

import (
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/watch"
)

// Which servers a balancer asks about is kept in etcd, so that a restarted daemon, and one that it does not ask, know of it too.

const (
	// knownPrefix begins the ID of such a record.
	knownPrefix = "known-"
	// refreshEvery is how often the record of a balancer that goes on asking is dated anew.
	refreshEvery = 3 * time.Minute
	// listenFor is how long a shard must have been asked about before the servers not asked for mean anything.
	listenFor = 3 * time.Second
)

// record is stored, so fields may only be added. It shares none with policy.Balancer, as which every release reads it too.
type record struct {
	Name    string    `json:"name"`
	Servers []string  `json:"servers"`
	Heard   time.Time `json:"heard"`
}

type storedRecord struct {
	watch.Input
	record
}

func idOf(name string) string { return knownPrefix + url.PathEscape(name) }

// learn takes a shard's reports in etcd, and forgets what has expired.
func (all *balancers) learn(reports []watch.Input, now time.Time) {
	defer all.expire(now)
	reports = slices.DeleteFunc(slices.Clone(reports), func(in watch.Input) bool { return !strings.HasPrefix(in.Key, knownPrefix) })
	if slices.EqualFunc(reports, all.stored, func(in watch.Input, s storedRecord) bool { return in == s.Input }) {
		return
	}
	before := all.stored
	all.stored = make([]storedRecord, len(reports))
	for i, in := range reports {
		s := &all.stored[i]
		s.Input = in
		if json.Unmarshal([]byte(in.Value), &s.record) == nil && s.Name != "" { // any other has no date, and is cleared away
			all.adopt(s.record, now)
		}
	}
	// The operator may delete the record of one that is gone for good.
	for _, s := range before {
		if one := all.byName[s.Name]; one != nil && all.recordOf(s.Name) == nil && now.Sub(one.asked) > askedFor {
			delete(all.byName, s.Name)
		}
	}
}

// adopt takes another daemon's word on a balancer that is not asking this one.
func (all *balancers) adopt(r record, now time.Time) {
	one := all.named(text.Printable(r.Name))
	// A daemon that has only just been asked may know less than the record does.
	if one.asked.Sub(one.askingSince) <= askedFor || r.Heard.After(one.heard) {
		for _, server := range r.Servers {
			one.listingOf(server)
		}
	}
	if !r.Heard.After(one.heard) {
		return
	}
	maps.DeleteFunc(one.servers, func(server string, l *listing) bool {
		return !slices.Contains(r.Servers, server) && now.Sub(l.asked) > askedFor
	})
	one.heard = r.Heard
	if r.Heard.After(now) { // the other's clock is ahead
		one.heard = now
	}
}

func (all *balancers) recordOf(name string) *record {
	if at := slices.IndexFunc(all.stored, func(s storedRecord) bool { return s.Name == name }); at >= 0 {
		return &all.stored[at].record
	}
	return nil
}

// changes returns the writes that bring the records up to date, by ID.
func (all *balancers) changes(now time.Time) (writes []watch.Write) {
	for _, s := range all.stored {
		if all.byName[s.Name] == nil && now.Sub(s.Heard) > forgetAfter {
			writes = append(writes, watch.Write{Key: s.Key, Delete: true})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(all.byName)) {
		one := all.byName[name]
		is := record{name, slices.Sorted(maps.Keys(one.servers)), one.asked.UTC().Truncate(time.Millisecond)}
		if !one.asked.Before(one.heard) && is.outdates(all.recordOf(name), now) {
			document, _ := json.Marshal(is) // it has no field that can fail
			writes = append(writes, watch.Write{Key: idOf(name), Value: string(document)})
		}
	}
	return writes
}

// outdates takes a stored record that may be nil.
func (r record) outdates(stored *record, now time.Time) bool {
	if stored == nil || !slices.Equal(stored.Servers, r.Servers) {
		return true
	}
	// Its last question is dated exactly, as the ten minutes count from then.
	fellSilent := now.Sub(r.Heard) > askedFor
	return r.Heard.Sub(stored.Heard) >= refreshEvery || fellSilent && r.Heard.After(stored.Heard)
}

// lately returns the servers whose weights are being asked for, once that has gone on for long enough to be all of them.
func (all *balancers) lately(now time.Time) (servers []string) {
	for _, one := range all.byName {
		for server, l := range one.servers {
			if now.Sub(l.asked) <= askedFor && now.Sub(one.askingSince) >= listenFor {
				servers = append(servers, server)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(servers)))
}

// Records returns the writes that bring etcd's records of the balancers up to date, and
// the servers that this daemon is being asked about, by shard. It has neither while etcd is away.
func (b *Board) Records(keys watch.Keys) (writes []watch.Write, asked map[string][]string) {
	b.mu.Lock()
	shards := slices.Concat(slices.Collect(maps.Keys(b.balancers)), slices.Collect(maps.Keys(b.posts)))
	b.mu.Unlock()
	if b.Current() != nil || b.Writable() != nil {
		for _, shard := range shards {
			b.balancersOf(shard).doubt(time.Now())
		}
		return nil, nil
	}
	asked = map[string][]string{}
	for _, shard := range slices.Compact(slices.Sorted(slices.Values(shards))) {
		changes, servers := b.recordsOf(shard)
		for _, w := range changes {
			w.Key = keys.Balancer(shard, w.Key)
			writes = append(writes, w)
		}
		asked[shard] = servers
	}
	return writes, asked
}

func (b *Board) recordsOf(shard string) (changes []watch.Write, asked []string) {
	stored, _ := b.Shard(shard)
	view, err := b.Look(shard)
	all := b.balancersOf(shard)
	all.mu.Lock()
	defer all.mu.Unlock()
	now := time.Now()
	all.learn(stored.Balancers, now)
	switch {
	case !stored.HasInputs(): // it has been deleted
		clear(all.byName)
		for _, s := range all.stored {
			changes = append(changes, watch.Write{Key: s.Key, Delete: true})
		}
	case err == nil && view.Probed: // no other shard has a horizon
		changes = all.changes(now)
	}
	return changes, all.lately(now)
}
