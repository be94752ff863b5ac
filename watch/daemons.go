package watch

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Daemon is one that has a place in the election.
type Daemon struct {
	// ID ends its keys.
	ID string
	// Record is what it has announced. It is empty if it has not, as earlier releases do not.
	Record string
}

// Daemons returns them in the order of the election, so that the first is the active one.
func (m *Mirror) Daemons() []Daemon {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.fleet.daemons(m.conn.keys)
}

// Daemons is as a Mirror's, but asks etcd.
func (c *Conn) Daemons(ctx context.Context) ([]Daemon, error) {
	f := newFleet()
	for _, folder := range []string{electionFolder, daemonsFolder} {
		_, err := c.list(ctx, under(c.keys.prefix+folder), func(kvs []*mvccpb.KeyValue) {
			for _, kv := range kvs {
				f.apply(c.keys.prefix, kv, false, f)
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return f.daemons(c.keys), nil
}

func (f *fleet) daemons(keys Keys) (all []Daemon) {
	byAge := func(a, b string) int { return cmp.Compare(f.candidates[a], f.candidates[b]) }
	for _, key := range slices.SortedFunc(maps.Keys(f.candidates), byAge) {
		id := strings.TrimPrefix(key, keys.Election())
		all = append(all, Daemon{id, f.records[id]})
	}
	return all
}

// ID returns that of the daemon, for as long as it has this place in the election.
func (t *Term) ID() string { return strings.TrimPrefix(t.key, t.conn.keys.Election()) }

// Announce stores the daemon's record, which goes when its place does.
func (t *Term) Announce(ctx context.Context, record string) error {
	put := clientv3.OpPut(t.conn.keys.prefix+daemonsFolder+t.ID(), record, clientv3.WithLease(t.lease))
	_, err := t.conn.commit(ctx, nil, put)
	return err
}
