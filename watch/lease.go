package watch

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/freshd/freshd/internal/wait"
)

const retryPause = 500 * time.Millisecond

func (c *Conn) grant(ctx context.Context, ttl time.Duration) (clientv3.LeaseID, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	lease, err := c.client.Grant(ctx, int64(max(1, ttl/time.Second)))
	if err != nil {
		return 0, c.describe(err)
	}
	return lease.ID, nil
}

// renew keeps a lease alive. It returns when ctx ends, when the lease has
// expired, or when etcd has been away for as long as the lease lasts.
func (c *Conn) renew(ctx context.Context, lease clientv3.LeaseID) {
	if renewals, err := c.client.KeepAlive(ctx, lease); err == nil {
		for range renewals {
			continue // only the closing matters
		}
	}
}

// revoke goes ahead even when ctx has ended, as it is how things are shut down.
func (c *Conn) revoke(ctx context.Context, lease clientv3.LeaseID) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if _, err := c.client.Revoke(ctx, lease); !errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return c.describe(err)
	}
	return nil
}

// Lease holds keys that go when this process does. If one goes while the
// process lives, as after a long outage or a delete, it is put back.
type Lease struct {
	conn *Conn
	ttl  time.Duration
	life context.Context
	end  context.CancelFunc

	mu     sync.Mutex
	id     clientv3.LeaseID
	values map[string]string
}

// NewLease returns a lease that is granted at its first Put.
func (c *Conn) NewLease(ttl time.Duration) *Lease {
	life, end := context.WithCancel(context.Background())
	return &Lease{conn: c, ttl: ttl, life: life, end: end, values: map[string]string{}}
}

// Put stores a value under the lease.
func (l *Lease) Put(ctx context.Context, key, value string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.life.Err() != nil {
		return errors.New("the lease is closed")
	}
	if stored, has := l.values[key]; has && stored == value {
		return nil // even a put that changes nothing makes a revision
	}
	first := l.id == 0
	err := l.store(ctx, map[string]string{key: value})
	if err == nil {
		l.values[key] = value
	}
	if first && l.id != 0 {
		go l.keep()
	}
	return err
}

// Delete removes a key that was put, and stops keeping it.
func (l *Lease) Delete(ctx context.Context, key string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, has := l.values[key]; !has {
		return nil
	}
	_, err := l.conn.commit(ctx, nil, clientv3.OpDelete(key))
	if err == nil {
		delete(l.values, key)
	}
	return err
}

// store puts values, and if that takes a new lease, all the earlier ones too.
func (l *Lease) store(ctx context.Context, values map[string]string) error {
	put := func(id clientv3.LeaseID, values map[string]string) error {
		for key, value := range values {
			if _, err := l.conn.commit(ctx, nil, clientv3.OpPut(key, value, clientv3.WithLease(id))); err != nil {
				return err
			}
		}
		return nil
	}
	if l.id != 0 {
		if err := put(l.id, values); !errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return err
		}
	}
	id, err := l.conn.grant(ctx, l.ttl)
	if err != nil {
		return err
	}
	all := maps.Clone(l.values)
	maps.Copy(all, values)
	if err := put(id, all); err != nil {
		return err
	}
	l.id = id
	return nil
}

// keep renews the lease, whichever it now is, and puts back any key that has gone.
func (l *Lease) keep() {
	for {
		l.mu.Lock()
		id := l.id
		l.mu.Unlock()
		renewing, cancel := context.WithTimeout(l.life, l.ttl)
		l.conn.renew(renewing, id)
		if cancel(); !wait.For(l.life, min(retryPause, l.ttl/10)) {
			return
		}
		l.mu.Lock()
		for key, value := range l.values {
			if _, found, err := l.conn.Get(l.life, key); err != nil || !found && l.store(l.life, map[string]string{key: value}) != nil {
				break // etcd is away; the next round tries again
			}
		}
		l.mu.Unlock()
	}
}

// Close removes the keys. If it fails, they go when the lease runs out.
func (l *Lease) Close() error {
	l.end()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.id == 0 {
		return nil
	}
	return l.conn.revoke(l.life, l.id)
}
