package probe

import (
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// The driver would print its own errors; the probe reports them as warnings.
var silenceRedis = sync.OnceFunc(logging.Disable)

// RedisOptions says how to reach a Redis or Valkey primary and its replicas.
type RedisOptions struct {
	Cluster
	// Demand asks for each server's count of reads.
	Demand bool
}

type redisStore struct {
	RedisOptions
	addresses
}

// Redis returns the Store for Redis and Valkey.
func Redis(opts RedisOptions) (Store, error) {
	silenceRedis()
	a, err := newAddresses(opts.Cluster, "6379", "redis", "rediss", "valkey", "valkeys")
	if err != nil {
		return nil, err
	}
	s := &redisStore{opts, a}
	return s, a.check(s)
}

func (s *redisStore) seeds(context.Context) ([]string, error) { return s.listed, nil }

func (s *redisStore) dial(address string) (node, error) {
	u := s.url(address)
	u.Scheme = strings.Replace(u.Scheme, "valkey", "redis", 1)
	options, err := redis.ParseURL(u.String())
	if err != nil {
		return nil, errors.New("the URL has a database number or an option that is not valid")
	}
	// One attempt a call, so that no retry hides inside a timing.
	options.MaxRetries, options.DialerRetries, options.PoolSize = -1, 1, 4
	options.ContextTimeoutEnabled, options.DisableIdentity, options.Protocol = true, true, 2
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return &redisNode{client: redis.NewClient(options), key: "freshd:heartbeat:" + s.Shard, demand: s.Demand}, nil
}

type redisNode struct {
	client   *redis.Client
	key      string
	demand   bool
	ownReads atomic.Int64
	// commands is used only by inspect, which is never concurrent with itself.
	commands map[string]*redis.CommandInfo
}

func (n *redisNode) write(ctx context.Context, heartbeat string) error {
	// The expiry only clears the key away after the probe is gone for good.
	return n.client.Set(ctx, n.key, heartbeat, 24*time.Hour).Err()
}

func (n *redisNode) read(ctx context.Context) (string, error) {
	value, err := n.client.Get(ctx, n.key).Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		return "", err
	}
	n.ownReads.Add(1)
	return value, nil
}

func (n *redisNode) close() { _ = n.client.Close() }

func (n *redisNode) inspect(ctx context.Context) (role, error) {
	// Before Redis 7, INFO takes one section at a time.
	pipe := n.client.Pipeline()
	sections := []*redis.StringCmd{pipe.Info(ctx, "server"), pipe.Info(ctx, "replication"), pipe.Info(ctx, "commandstats")}
	if _, err := pipe.Exec(ctx); err != nil {
		return role{}, err
	}
	own := n.ownReads.Load()
	if n.demand && n.commands == nil {
		n.commands, _ = n.client.Command(ctx).Result() // without it there is no demand, which is reported
	}
	r := parseRedisInfo(sections[0].Val()+sections[1].Val()+sections[2].Val(), func(command string) bool {
		info := n.commands[command]
		return info != nil && info.ReadOnly
	})
	r.reads, r.hasReads = r.reads-own, len(n.commands) > 0
	return r, nil
}

func parseRedisInfo(info string, isRead func(command string) bool) (r role) {
	var sourceHost, sourcePort string
	synced := true
	for line := range strings.Lines(info) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		field := func(name string) string {
			_, rest, _ := strings.Cut(","+value, ","+name+"=")
			rest, _, _ = strings.Cut(rest, ",")
			return rest
		}
		switch command, isStat := strings.CutPrefix(name, "cmdstat_"); {
		case name == "run_id":
			r.identity = value
		case name == "role":
			r.primary = value == "master"
		case name == "master_host":
			sourceHost = value
		case name == "master_port":
			sourcePort = value
		case name == "master_link_status":
			synced = value == "up"
		case (name == "master_replid" || name == "master_replid2") && strings.Trim(value, "0") != "":
			r.lineage = append(r.lineage, value)
		case strings.HasPrefix(name, "slave") && field("ip") != "":
			r.downstream++
			r.peers = append(r.peers, net.JoinHostPort(field("ip"), field("port")))
		case isStat && isRead(command):
			calls, _ := strconv.ParseInt(field("calls"), 10, 64)
			r.reads += calls
		}
	}
	if !synced {
		r.lineage = nil // with its link down, a replica has not been shown to have left
	} else if sourceHost != "" {
		r.source = net.JoinHostPort(sourceHost, sourcePort)
	}
	return r
}
