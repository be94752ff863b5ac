package watch

import (
	"cmp"
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Writable returns why a write under the prefix would fail, or nil. It writes nothing:
// etcd holds a put to its quota and permissions even in a branch that is not taken.
func (c *Conn) Writable(ctx context.Context) error {
	key := c.keys.Election() + "none"
	never := clientv3.Compare(clientv3.Version(key), "<", 0)
	_, err := c.commit(ctx, []clientv3.Cmp{never}, clientv3.OpPut(key, ""))
	return err
}

// Usage is how full an etcd is.
type Usage struct {
	Revision int64
	// Bytes is 0 if this user may not know it. Quota is etcd's default unless it tells its own.
	Bytes, Quota int64
	// Compacted is true if the revision that was asked about can no longer be read.
	Compacted bool
}

// Usage asks one member, and tries to read at a revision.
func (c *Conn) Usage(ctx context.Context, revision int64) (Usage, error) {
	const defaultQuota = 2 << 30
	present, err := c.get(ctx, c.keys.prefix, clientv3.WithCountOnly())
	if err != nil {
		return Usage{}, err
	}
	_, err = c.get(ctx, c.keys.prefix, clientv3.WithCountOnly(), clientv3.WithRev(revision))
	usage := Usage{Revision: present.Header.Revision, Compacted: errors.Is(err, rpctypes.ErrCompacted) || errors.Is(err, rpctypes.ErrFutureRev)}
	if err != nil && !usage.Compacted {
		return Usage{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	status, _ := pb.NewMaintenanceClient(c.client.ActiveConnection()).Status(ctx, &pb.StatusRequest{}) // some versions keep this for root
	usage.Bytes, usage.Quota = status.GetDbSizeInUse(), cmp.Or(max(0, status.GetDbSizeQuota()), defaultQuota)
	return usage, nil
}
