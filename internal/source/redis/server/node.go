package server

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/freshd/freshd/internal/store"
)

type node struct {
	*Store
	client   *redis.Client
	ownReads atomic.Int64
	// old is true of a server before 7.0, whose INFO takes one section.
	old bool
}

// redirected reports whether the key's slot has left the shard, or is leaving.
func redirected(err error) bool {
	return IsReply(err) && (strings.HasPrefix(err.Error(), "MOVED ") || strings.HasPrefix(err.Error(), "ASK "))
}

func (n *node) Write(ctx context.Context, h store.Heartbeat) (store.Mark, error) {
	// Redis commits without waiting, so a write that is given up on holds nothing.
	ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	key, tag := n.key()
	began := time.Now()
	// The expiry only clears the key away after the probe is gone for good.
	err := n.client.Set(ctx, key, int64(h.Stamp), 24*time.Hour).Err()
	// Following would put the heartbeat in another shard.
	if redirected(err) && n.slot != nil && n.slot.Avoid(tag) {
		return store.Mark{}, nil
	}
	return store.Mark{Position: h.Stamp.Reading().Position, Commit: time.Since(began)}, err
}

func (n *node) Read(ctx context.Context) (store.Reading, error) {
	key, _ := n.key()
	value, err := n.client.Get(ctx, key).Result()
	switch {
	case redirected(err):
		return store.Reading{}, nil
	case errors.Is(err, redis.Nil):
		n.ownReads.Add(1)
		return store.Reading{}, nil
	case err != nil:
		return store.Reading{}, err
	}
	n.ownReads.Add(1)
	stamp, _ := strconv.ParseInt(value, 10, 64) // what is no number is no stamp
	return store.Stamp(stamp).Reading(), nil
}

func (n *node) Close() { _ = n.client.Close() }

func (n *node) Inspect(ctx context.Context) (store.Survey, error) {
	sections := []string{"server", "replication", "commandstats"}
	if n.old {
		sections = []string{"all"}
	}
	info, err := n.client.Info(ctx, sections...).Result()
	switch {
	case !n.old && IsReply(err) && strings.Contains(err.Error(), "syntax error"):
		n.old = true
		return n.Inspect(ctx)
	case err != nil:
		return store.Survey{}, err
	}
	own := n.ownReads.Load()
	reads := n.readCommands(ctx, n.client)
	s, m := parseInfo(info, reads)
	if m != n.mode() {
		return store.Survey{}, store.Refusal(fmt.Sprintf("it runs in %s mode, unlike the others", m))
	}
	s.NotDemand = own
	if len(reads) == 0 {
		s.Uncounted = "refuses COMMAND. Grant +command"
	}
	return s, nil
}
