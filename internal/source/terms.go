package source

import (
	"maps"
	"sync"

	"github.com/freshd/freshd/internal/duty"
)

// term is one spell in which a daemon may write: as the active one, or as the storer of one shard.
type term struct {
	Writer
	number int
}

// Number tells it from every other spell. It is 0 for nil.
func (t *term) Number() int {
	if t == nil {
		return 0
	}
	return t.number
}

// terms holds a daemon's. It is safe for concurrent use.
type terms struct {
	mu sync.RWMutex
	// count is of all the spells so far, and active is nil on a standby.
	count  int
	active *term
	duties duty.Duties
	// standing writes the shards that are claimed, or is nil.
	standing Writer
	// handed has the term, or nil, of each shard that has ever had another storer than the active daemon. The others go by the daemon's.
	handed map[string]*term
}

func (t *terms) begin(writer Writer) *term {
	if writer == nil {
		return nil
	}
	t.count++
	return &term{writer, t.count}
}

func (t *terms) setActive(writer Writer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.active = t.begin(writer)
	t.renew()
}

// assign reports whether anything has changed.
func (t *terms) assign(d duty.Duties, standing Writer) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	was := t.duties
	if standing == t.standing && maps.Equal(d.Elsewhere, was.Elsewhere) && maps.Equal(d.Stores, was.Stores) && maps.Equal(d.Yields, was.Yields) && maps.Equal(d.Newest, was.Newest) {
		return false
	}
	t.duties, t.standing = d, standing
	if t.handed == nil {
		t.handed = map[string]*term{}
	}
	for _, shards := range []map[string]bool{d.Stores, d.Yields} {
		for shard := range shards {
			if _, known := t.handed[shard]; !known {
				t.handed[shard] = nil
			}
		}
	}
	t.renew()
	return true
}

// renew begins or ends the term of each shard whose writer has changed.
func (t *terms) renew() {
	for shard, last := range t.handed {
		var writer Writer
		switch {
		case t.duties.Stores[shard]:
			writer = t.standing
		case !t.duties.Yields[shard] && t.active != nil:
			writer = t.active.Writer
		}
		if last == nil || last.Writer != writer {
			t.handed[shard] = t.begin(writer)
		}
	}
}

func (t *terms) ofDaemon() *term {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.active
}

// of returns the term in which a source may write, or nil.
func (t *terms) of(c Config) *term {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if own, handed := t.handed[c.shard]; handed && c.role == Probing {
		return own
	}
	return t.active
}

func (t *terms) isElsewhere(shard string) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.duties.Elsewhere[shard]
}

// NewestProber changes when another daemon begins to probe the source's shard.
func (p *Publisher) NewestProber() int64 {
	p.terms.mu.RLock()
	defer p.terms.mu.RUnlock()
	return p.terms.duties.Newest[p.config.shard]
}
