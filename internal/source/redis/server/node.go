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
	"github.com/freshd/freshd/policy"
)

type node struct {
	*Store
	sessions *store.Sessions[*redis.Client]
	// identity is the server's at the last survey, and crowded what the last login found.
	identity atomic.Pointer[string]
	crowded  atomic.Bool
	// marks is true once the server is known to allow the marker.
	marks atomic.Bool
	// replicas counts those that it fed at the last survey, and refusedWait is when it last refused WAIT.
	replicas    atomic.Int32
	refusedWait atomic.Pointer[time.Time]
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
	key, tag := n.key(h.Seat)
	began := time.Now()
	// The expiry only clears the key away after the probe is gone for good.
	client, done := n.sessions.Use()
	defer done()
	err := client.Set(ctx, key, int64(h.Stamp), 24*time.Hour).Err()
	// Following would put the heartbeat in another shard.
	if redirected(err) && n.slot != nil && n.slot.Avoid(tag) {
		return store.Mark{}, nil
	}
	return store.Mark{Position: h.Stamp.Reading().Position, Commit: time.Since(began)}, err
}

// Read sends a marker with its GET, which the server counts apart. So every probe can leave all probes' reads out of the demand.
func (n *node) Read(ctx context.Context, seat store.Seat) (store.Reading, error) {
	key, _ := n.key(seat)
	client, done := n.sessions.Use()
	defer done()
	pipe := client.Pipeline()
	get := pipe.Get(ctx, key)
	if n.marks.Load() {
		pipe.Do(ctx, "command", "count")
	}
	_, failure := pipe.Exec(ctx)
	value, err := get.Result()
	if err == nil && value == "" && failure != nil { // no connection was made
		err = failure
	}
	switch {
	case redirected(err):
		return store.Reading{}, nil
	case errors.Is(err, redis.Nil):
		return store.Reading{Restarted: n.hasRestarted(ctx, client)}, nil
	case err != nil:
		return store.Reading{}, err
	}
	stamp, _ := strconv.ParseInt(value, 10, 64) // what is no number is no stamp
	return store.Stamp(stamp).Reading(), nil
}

// Tip implements store.Tipper.
func (n *node) Tip(ctx context.Context, asPrimary bool) (store.Tip, error) {
	client, done := n.sessions.Use()
	defer done()
	info, err := client.Info(ctx, "replication").Result()
	s, _ := parseInfo(info, nil)
	if err != nil || s.Primary != asPrimary || s.Unlinked || s.Reached[stream] == 0 {
		return store.Tip{}, err
	}
	// One that has restarted is soon listed again, before it has the data.
	online := strings.Count(info, ",state=online,")
	return store.Tip{Log: s.History + "/" + strconv.FormatUint(uint64(s.Reached[stream]), 10), Fed: online}, nil
}

// hasRestarted tells a server that has come back empty from one that has evicted the heartbeat, without waiting for the next survey.
func (n *node) hasRestarted(ctx context.Context, client *redis.Client) bool {
	surveyed := n.identity.Load()
	if surveyed == nil {
		return false
	}
	s, _ := parseInfo(client.Info(ctx, "server").Val(), nil)
	return s.Identity != "" && s.Identity != *surveyed
}

// Renew implements store.Node.
func (n *node) Renew(ctx context.Context, connections int) error {
	_, err := n.sessions.Renew(ctx, connections, func(client *redis.Client) error {
		connected, slots, err := countClients(ctx, client)
		n.crowded.Store(err != nil || store.Crowded(connected, slots))
		return err
	}, n.Cause)
	if err == nil || n.Cause(err) != store.Silent {
		return err
	}
	// A full server hangs up so fast that its reason is often lost. An old session can still tell.
	old, done := n.sessions.Use()
	defer done()
	if connected, slots, _ := countClients(ctx, old); slots > 0 && connected >= slots {
		return errFull
	}
	return err
}

var errFull = errors.New("max number of clients reached")

func countClients(ctx context.Context, client *redis.Client) (connected, slots int64, err error) {
	info, err := client.InfoMap(ctx, "clients").Result()
	connected, _ = strconv.ParseInt(info["Clients"]["connected_clients"], 10, 64) // one that is not given is not known
	slots, _ = strconv.ParseInt(info["Clients"]["maxclients"], 10, 64)
	return connected, slots, err
}

func (n *node) Close() { n.sessions.Close() }

func (n *node) Inspect(ctx context.Context) (store.Survey, error) {
	sections := []string{"server", "replication", "commandstats"}
	if n.old {
		sections = []string{"all"}
	}
	client, done := n.sessions.Use()
	defer done()
	info, err := client.Info(ctx, sections...).Result()
	switch {
	case !n.old && IsReply(err) && strings.Contains(err.Error(), "syntax error"):
		n.old = true
		return n.Inspect(ctx)
	case err != nil:
		return store.Survey{}, err
	}
	reads := n.readCommands(ctx, client)
	s, m := parseInfo(info, reads)
	if m != n.mode() {
		return store.Survey{}, store.Refusal(fmt.Sprintf("it runs in %s mode, unlike the others", m))
	}
	n.identity.Store(&s.Identity)
	n.replicas.Store(int32(s.Downstream))
	s.Synchrony.Lever = string(policy.Redis)
	s.Crowded = n.crowded.Load()
	n.marks.Store(len(reads) > 0)
	if len(reads) == 0 {
		s.Uncounted = "refuses COMMAND. Grant +command"
	}
	return s, nil
}
