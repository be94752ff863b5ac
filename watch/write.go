package watch

import (
	"context"
	"errors"
	"slices"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// maxOps is how many operations etcd takes at one level of a transaction, by
// default. A Term puts more in one by nesting them.
const maxOps = 128

// batchSize is the most writes in one transaction.
const batchSize = 512

// Write puts a value, or deletes a key.
type Write struct {
	Key, Value string
	Delete     bool
}

func ops(writes []Write) []clientv3.Op {
	out := make([]clientv3.Op, len(writes))
	for i, w := range writes {
		if w.Delete {
			out[i] = clientv3.OpDelete(w.Key)
		} else {
			out[i] = clientv3.OpPut(w.Key, w.Value)
		}
	}
	return out
}

// nest fits more than maxOps into a transaction, which spares etcd much of its
// cost for each. A put stays at the top, because only there does etcd hold a
// transaction to its quota.
func nest(ops []clientv3.Op) []clientv3.Op {
	if len(ops) <= maxOps {
		return ops
	}
	put := max(0, slices.IndexFunc(ops, clientv3.Op.IsPut))
	top := []clientv3.Op{ops[put]}
	// What the top level uses comes out of each inner one's allowance.
	for inner := range slices.Chunk(slices.Delete(ops, put, put+1), maxOps-16) {
		top = append(top, clientv3.OpTxn(nil, inner, nil))
	}
	return top
}

func (c *Conn) commit(ctx context.Context, conditions []clientv3.Cmp, ops ...clientv3.Op) (*clientv3.TxnResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	response, err := c.client.Txn(ctx).If(conditions...).Then(ops...).Commit()
	return response, c.describe(err)
}

// Write makes the writes in one transaction, with no fence. It is for inputs
// from operators and clusters; a daemon writes through its Term.
func (c *Conn) Write(ctx context.Context, writes ...Write) (revision int64, err error) {
	response, err := c.commit(ctx, nil, ops(writes)...)
	if err != nil {
		return 0, err
	}
	return response.Header.Revision, nil
}

// DeleteShard removes a shard's inputs, history, balancers' reports and recommendation in one transaction.
func (c *Conn) DeleteShard(ctx context.Context, shard string) (deleted int64, err error) {
	response, err := c.commit(ctx, nil,
		clientv3.OpDelete(c.keys.Input(shard, ""), clientv3.WithPrefix()), clientv3.OpDelete(c.keys.Recommendation(shard)),
		clientv3.OpDelete(c.keys.History(shard, ""), clientv3.WithPrefix()), clientv3.OpDelete(c.keys.Balancer(shard, ""), clientv3.WithPrefix()))
	if err != nil {
		return 0, err
	}
	for _, r := range response.Responses {
		deleted += r.GetResponseDeleteRange().Deleted
	}
	return deleted, nil
}

// ErrDeposed is the error of a write made after its Term ended. It had no effect.
var ErrDeposed = errors.New("this daemon is no longer the active one")

// Term is one daemon's place in the election. Campaign serves it while that is the first.
type Term struct {
	conn *Conn
	// key and created identify the daemon's place in the election.
	key     string
	created int64
	lease   clientv3.LeaseID
}

// Write makes the writes, each key at most once, in as few transactions as
// etcd allows. It returns the revision of the last.
//
// A daemon can be deposed without knowing it, for instance while it is frozen.
// So every transaction holds only if the daemon's election key is still there.
func (t *Term) Write(ctx context.Context, writes ...Write) (revision int64, err error) {
	for most := batchSize; len(writes) > 0; {
		count, size := 0, 0
		for ; count < min(most, len(writes)); count++ {
			size += len(writes[count].Key) + len(writes[count].Value)
			if size > MaxValueBytes && count > 0 {
				break
			}
		}
		fence := clientv3.Compare(clientv3.CreateRevision(t.key), "=", t.created)
		response, err := t.conn.commit(ctx, []clientv3.Cmp{fence}, nest(ops(writes[:count]))...)
		switch {
		case count > 1 && (errors.Is(err, rpctypes.ErrTooManyOps) || errors.Is(err, rpctypes.ErrRequestTooLarge) || tooLargeForGRPC(err)):
			most = count / 2 // this etcd has lower limits than the default
		case err != nil:
			return 0, err
		case !response.Succeeded:
			return 0, ErrDeposed
		default:
			revision, writes = response.Header.Revision, writes[count:]
		}
	}
	return revision, nil
}

// tooLargeForGRPC is how a request far above --max-request-bytes is refused, before etcd sees it.
func tooLargeForGRPC(err error) bool { return status.Code(err) == codes.ResourceExhausted }
