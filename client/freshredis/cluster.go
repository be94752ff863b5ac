package freshredis

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/route"
	"github.com/freshd/freshd/client/internal/terms"
)

// Cluster is a Redis Cluster. go-redis finds each key's shard, and freshd's table for that shard chooses the server. It is safe for concurrent use.
type Cluster struct {
	// Primary and Replicas are as in DB, but go-redis itself follows the primaries, and tries a write again as its options say.
	// A read of a shard that no daemon has named goes to its primary, and is not counted.
	Primary, Replicas *redis.ClusterClient

	parts *route.Cluster[*redis.Client]
	// members is the set of addresses that the cluster itself has named. No other is connected to.
	members sync.Map
}

// OpenCluster takes the shard that has the source's own name, and go-redis's options with at least one address. It connects to nothing.
func OpenCluster(_ context.Context, shard *fresh.Shard, opts *redis.ClusterOptions) (*Cluster, error) {
	if shard == nil || opts == nil || len(opts.Addrs) == 0 {
		return nil, errors.New("freshredis: a cluster needs a shard, and options with an address")
	}
	c := &Cluster{}
	c.parts = route.NewCluster(shard, clients{memberOptions(opts)}, route.Options{Allows: func(address string) bool {
		_, named := c.members.Load(address)
		return named
	}})
	c.Primary, c.Replicas = c.client(*opts, c.write), c.client(*opts, c.read)
	return c, nil
}

func memberOptions(o *redis.ClusterOptions) redis.Options {
	return redis.Options{
		Dialer: o.Dialer, TLSConfig: o.TLSConfig, Protocol: o.Protocol, ClientName: o.ClientName, DisableIdentity: o.DisableIdentity,
		Username: o.Username, Password: o.Password, CredentialsProvider: o.CredentialsProvider,
		CredentialsProviderContext: o.CredentialsProviderContext, StreamingCredentialsProvider: o.StreamingCredentialsProvider,
		DialTimeout: o.DialTimeout, ReadTimeout: o.ReadTimeout, WriteTimeout: o.WriteTimeout, ContextTimeoutEnabled: o.ContextTimeoutEnabled,
		PoolSize: o.PoolSize, PoolTimeout: o.PoolTimeout, MinIdleConns: o.MinIdleConns, MaxIdleConns: o.MaxIdleConns, MaxActiveConns: o.MaxActiveConns,
		ConnMaxIdleTime: o.ConnMaxIdleTime, ConnMaxLifetime: o.ConnMaxLifetime,
		OnConnect: func(ctx context.Context, conn *redis.Conn) error {
			if err := conn.ReadOnly(ctx).Err(); err != nil || o.OnConnect == nil {
				return err
			}
			return o.OnConnect(ctx, conn)
		},
	}
}

// client returns one that takes each command to its shard's primary, where a handler meets it.
func (c *Cluster) client(opts redis.ClusterOptions, handle func(ctx context.Context, primary string, cmds []redis.Cmder, usual func() error) error) *redis.ClusterClient {
	opts.ReadOnly, opts.RouteByLatency, opts.RouteRandomly = false, false, false
	client := redis.NewClusterClient(&opts)
	client.OnNewNode(func(node *redis.Client) {
		address := node.Options().Addr
		c.members.Store(address, nil)
		node.AddHook(hook(func(ctx context.Context, cmds []redis.Cmder, usual func() error) error {
			if !slices.ContainsFunc(cmds, touchesData) {
				return usual()
			}
			return handle(ctx, address, cmds, usual)
		}))
	})
	return client
}

// touchesData is false of what go-redis sends for its own sake, and means for that very server.
func touchesData(cmd redis.Cmder) bool {
	return !slices.Contains([]string{"hello", "auth", "client", "cluster", "command", "ping", "info", "readonly"}, cmd.Name())
}

func (c *Cluster) write(ctx context.Context, address string, _ []redis.Cmder, usual func() error) error {
	err := usual()
	session := terms.Of(ctx).Session
	if session == nil {
		return err
	}
	if r := c.parts.Led(address); r != nil {
		if primary, unknown := r.Primary(ctx); unknown == nil && primary.Address() == address {
			primary.Done(ctx, err)
			return err
		}
	}
	session.Forget()
	return err
}

func (c *Cluster) read(ctx context.Context, address string, cmds []redis.Cmder, usual func() error) error {
	// After ASKING, the key is on its way to this very server.
	if r := c.parts.Led(address); r != nil && cmds[0].Name() != "asking" && !isTransaction(cmds) {
		err := read(ctx, r, cmds)
		switch {
		case slices.ContainsFunc(cmds, wasRedirected): // go-redis follows that
		case len(cmds) > 1 && isAnswer(err): // it would give one command's error to the others
			return nil
		default:
			return err
		}
	}
	// What the primary shows, the session has seen.
	return c.write(ctx, address, cmds, func() error {
		_ = failAll(cmds, nil)
		return usual()
	})
}

func wasRedirected(cmd redis.Cmder) bool {
	_, moved := redis.IsMovedError(cmd.Err())
	_, asked := redis.IsAskError(cmd.Err())
	return moved || asked
}

// Reads counts those that Replicas has answered, by server and by cause.
func (c *Cluster) Reads() []fresh.Count { return c.parts.Reads() }

// Close closes both. It leaves the shard open.
func (c *Cluster) Close() error {
	defer c.parts.Close()
	return errors.Join(c.Primary.Close(), c.Replicas.Close())
}
