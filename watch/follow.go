package watch

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/freshd/freshd/internal/wait"
)

// observer is told of a span's contents and changes, one call at a time.
type observer interface {
	// A list is begin, any number of pages, and listed. It may be abandoned at any point.
	begin()
	page(kvs []*mvccpb.KeyValue)
	listed(revision int64)
	changed(events []*mvccpb.Event)
	// lost says that the view is not current until the next listed.
	lost(err error)
}

// cadence is how often a view is checked, and how often it is read afresh.
type cadence struct{ check, resync time.Duration }

var errResync = errors.New("time to list again")

// follow lists and then watches a span until ctx ends.
//
// A broken watch is never resumed: the span is listed again. Resuming is where
// views go silently wrong, after a snapshot restore or at a compaction.
func (c *Conn) follow(ctx context.Context, s span, every cadence, o observer) {
	const firstWait, longestWait = 50 * time.Millisecond, time.Second
	for delay := firstWait; ; delay = min(2*delay, longestWait) {
		began := time.Now()
		err := c.listThenWatch(ctx, s, every, o)
		if errors.Is(err, errResync) {
			continue
		}
		if ctx.Err() != nil {
			return
		}
		o.lost(err)
		if time.Since(began) > 10*time.Second {
			delay = firstWait
		}
		if !wait.For(ctx, delay) {
			return
		}
	}
}

func (c *Conn) listThenWatch(ctx context.Context, s span, every cadence, o observer) error {
	o.begin()
	revision, err := c.list(ctx, s, o.page)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stream, err := c.openWatch(ctx, cancel, s, revision)
	if err != nil {
		return err
	}
	o.listed(revision)
	go func() { cancel(c.guard(ctx, s.key, revision, every)) }()
	for {
		response, err := c.receive(ctx, stream)
		if err != nil {
			return err
		}
		if len(response.Events) > 0 { // progress notices can run ahead of events, and are ignored
			o.changed(response.Events)
		}
	}
}

// openWatch uses the gRPC stream directly, because the client's Watcher hides reconnections.
func (c *Conn) openWatch(ctx context.Context, cancel context.CancelCauseFunc, s span, revision int64) (pb.Watch_WatchClient, error) {
	deadline := time.AfterFunc(callTimeout, func() { cancel(c.describe(context.DeadlineExceeded)) })
	defer deadline.Stop()
	// Without RequireLeader, a member that has lost its quorum just goes quiet.
	stream, err := pb.NewWatchClient(c.client.ActiveConnection()).Watch(clientv3.WithRequireLeader(ctx), grpc.MaxCallRecvMsgSize(math.MaxInt32))
	if err != nil {
		return nil, c.describe(rpctypes.Error(err))
	}
	// A failed send shows in the receive that follows, with its real cause.
	_ = stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{
		CreateRequest: &pb.WatchCreateRequest{Key: []byte(s.key), RangeEnd: []byte(s.end), StartRevision: revision + 1},
	}})
	if _, err := c.receive(ctx, stream); err != nil {
		return nil, err
	}
	// etcd 3.4 drops a delete at the compacted revision. If the revision listed can
	// still be read, the watch starts after any compaction.
	_, err = c.get(ctx, s.key, clientv3.WithRev(revision), clientv3.WithCountOnly())
	return stream, err
}

func (c *Conn) receive(ctx context.Context, stream pb.Watch_WatchClient) (*pb.WatchResponse, error) {
	switch response, err := stream.Recv(); {
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil:
		return nil, c.describe(rpctypes.Error(err))
	case response.CompactRevision != 0:
		return nil, c.describe(rpctypes.ErrCompacted)
	case response.Canceled:
		return nil, c.describe(fmt.Errorf("the watch was refused: %s", response.CancelReason))
	default:
		return response, nil
	}
}

// guard returns when a quiet watch can no longer be taken to mean that nothing has changed.
func (c *Conn) guard(ctx context.Context, key string, revision int64, every cadence) error {
	for began := time.Now(); wait.For(ctx, every.check); {
		if time.Since(began) >= every.resync {
			return errResync
		}
		response, err := c.get(ctx, key, clientv3.WithCountOnly())
		if err != nil {
			return err
		}
		if response.Header.Revision < revision {
			return c.describe(fmt.Errorf("the revision went back from %d to %d, as after a restore", revision, response.Header.Revision))
		}
		revision = response.Header.Revision
	}
	return ctx.Err()
}
