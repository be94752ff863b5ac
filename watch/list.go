package watch

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// span is the keys from key up to end, or key alone if end is empty.
type span struct{ key, end string }

func under(prefix string) span { return span{prefix, clientv3.GetPrefixRangeEnd(prefix)} }

// Get returns the value of a key.
func (c *Conn) Get(ctx context.Context, key string) (value string, found bool, err error) {
	response, err := c.get(ctx, key)
	if err != nil || len(response.Kvs) == 0 {
		return "", false, err
	}
	return string(response.Kvs[0].Value), true, nil
}

// List visits every key under a prefix, in order and as of one revision.
func (c *Conn) List(ctx context.Context, prefix string, visit func(key, value string)) error {
	_, err := c.list(ctx, under(prefix), func(page []*mvccpb.KeyValue) {
		for _, kv := range page {
			visit(string(kv.Key), string(kv.Value))
		}
	})
	return err
}

// list reads a span in pages. etcd walks all the remaining keys for each page,
// so pages are as long as their size in bytes allows.
func (c *Conn) list(ctx context.Context, s span, visit func(page []*mvccpb.KeyValue)) (revision int64, err error) {
	const (
		pageBytes = 8 << 20
		mostKeys  = 100_000
		fewKeys   = 256
	)
	// One page is visited while the next is fetched.
	var visiting sync.WaitGroup
	defer visiting.Wait()
	for limit, patience := fewKeys, callTimeout; ; patience = 30 * time.Second {
		call, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), patience)
		page, err := c.client.Get(call, s.key, clientv3.WithRange(s.end), clientv3.WithRev(revision), clientv3.WithLimit(int64(limit)))
		cancel()
		if limit > fewKeys && ctx.Err() == nil && (errors.Is(err, context.DeadlineExceeded) || status.Code(err) == codes.ResourceExhausted) {
			limit = fewKeys // a run of large values followed small ones
			continue
		}
		if err != nil {
			return 0, c.describe(err)
		}
		if revision == 0 {
			revision = page.Header.Revision // later headers carry the current revision, not the one read
		}
		visiting.Wait()
		visiting.Go(func() { visit(page.Kvs) })
		if !page.More || len(page.Kvs) == 0 {
			return revision, nil
		}
		size := 0
		for _, kv := range page.Kvs {
			size += len(kv.Key) + len(kv.Value)
		}
		limit = min(max(pageBytes/(size/len(page.Kvs)+1), 8), mostKeys)
		s.key = string(page.Kvs[len(page.Kvs)-1].Key) + "\x00"
	}
}
