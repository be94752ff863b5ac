package testbed

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

// Redis is a Store of Redis servers.
type Redis struct {
	nodes
	program string
	grants  string
	clients sync.Map // *Node to *redis.Client
}

var silenceRedis = sync.OnceFunc(logging.Disable)

// NewRedis starts a primary.
func NewRedis(t testing.TB) *Redis { return newRedis(t, Need(t, "redis-server")) }

// NewValkey is NewRedis with Valkey's servers.
func NewValkey(t testing.TB) *Redis { return newRedis(t, NeedIn(t, "VALKEY_BIN", "valkey-server")) }

func newRedis(t testing.TB, program string) *Redis {
	silenceRedis()
	r := &Redis{nodes: nodes{t: t, halt: syscall.SIGKILL}, program: program}
	r.primary = r.start(nil)
	return r
}

func (r *Redis) start(link *Link, more ...string) *Node {
	n := &Node{Address: Address(r.t), Link: link}
	config := "bind 127.0.0.1\nport " + Port(n.Address) + "\nsave \"\"\nrepl-diskless-sync-delay 0\n" +
		"user freshd on >" + Password + " ~freshd:* +get +set +info +command +wait +client|list " + r.grants + "\nuser app on >" + Password + " ~* +@all\n" + strings.Join(more, "\n") + "\n"
	if link != nil {
		config += "replicaof 127.0.0.1 " + Port(link.Address) + "\n"
	}
	dir := r.t.TempDir()
	n.Process = Start(r.t, r.program, WriteFile(r.t, dir, "redis.conf", config), "--dir", dir)
	client := redis.NewClient(&redis.Options{Addr: n.Address, DialerRetries: 1, PoolSize: 32})
	r.t.Cleanup(func() { _ = client.Close() })
	r.clients.Store(n, client)
	Eventually(r.t, func() error { return client.Ping(r.t.Context()).Err() })
	r.all = append(r.all, n)
	return n
}

// Client returns a connection with every privilege.
func (r *Redis) Client(n *Node) *redis.Client {
	client, _ := r.clients.Load(n)
	return client.(*redis.Client)
}

// Kind implements Store.
func (*Redis) Kind() string { return "redis" }

// AddReplica implements Store.
func (r *Redis) AddReplica(delay Delay) *Node {
	n := r.start(NewLink(r.t, r.primary.Address, delay))
	// The stream starts only after the replica's first acknowledgement, which may be a second later.
	Until(r.t, "the replica is linked", func() bool {
		return strings.Contains(r.Client(n).Info(r.t.Context(), "replication").Val(), "master_link_status:up")
	})
	Check(r.t, r.Client(r.primary).Set(r.t.Context(), "joined", n.Address, 0).Err())
	Until(r.t, "the replica streams", func() bool { return r.Client(n).Get(r.t.Context(), "joined").Val() == n.Address })
	return n
}

// Promote implements Store.
func (r *Redis) Promote(n *Node) {
	r.Halt(r.primary)
	r.Detach(n)
	r.failOver(n)
}

// Detach implements Store.
func (r *Redis) Detach(n *Node) {
	Check(r.t, r.Client(n).Do(r.t.Context(), "replicaof", "no", "one").Err())
}

// SetReadOnly implements Store.
func (r *Redis) SetReadOnly(readOnly bool) {
	Check(r.t, r.Client(r.primary).ConfigSet(r.t.Context(), "min-replicas-to-write", map[bool]string{true: "99", false: "0"}[readOnly]).Err())
}

// SetPassword implements Store.
func (r *Redis) SetPassword(password string) {
	for _, n := range r.all {
		Check(r.t, r.Client(n).ACLSetUser(r.t.Context(), "freshd", "resetpass", ">"+password).Err())
		Check(r.t, r.Client(n).ConfigRewrite(r.t.Context()).Err())
	}
}

// ShutOut implements Store.
func (r *Redis) ShutOut(n *Node) {
	Check(r.t, r.Client(n).ACLSetUser(r.t.Context(), "freshd", "off").Err())
}

// EndSessions implements Store.
func (r *Redis) EndSessions(n *Node) {
	Check(r.t, r.Client(n).ClientKillByFilter(r.t.Context(), "user", "freshd").Err())
}

// Forget deletes what a server has saved, so that it restarts empty.
func (r *Redis) Forget(n *Node) error {
	return os.RemoveAll(filepath.Join(r.Client(n).ConfigGet(r.t.Context(), "dir").Val()["dir"], "dump.rdb"))
}

// Put implements Store.
func (r *Redis) Put(ctx context.Context, n *Node, value int64) error {
	return r.Client(n).Set(ctx, "app", value, 0).Err()
}

// Get implements Store.
func (r *Redis) Get(ctx context.Context, n *Node) (int64, error) {
	return r.Client(n).Get(ctx, "app").Int64()
}

// AddIndependent starts a server that replicates nothing.
func (r *Redis) AddIndependent() *Node { return r.start(nil) }

// URL implements Store.
func (r *Redis) URL() string { return "redis://freshd:" + Password + "@" + r.all[0].Address }

// Connect implements Store.
func (*Redis) Connect(ctx context.Context, address string) (Session, error) {
	client := redis.NewClient(&redis.Options{Addr: address, Username: "app", Password: Password, MaxRetries: -1, DialerRetries: 1, PoolSize: 1, DisableIdentity: true, Protocol: 2, ReadBufferSize: 1024, WriteBufferSize: 1024})
	s := Session{Close: func() { _ = client.Close() }, Get: func(ctx context.Context) (int64, error) { return client.Get(ctx, "app").Int64() }}
	port, err := client.ConfigGet(ctx, "port").Result()
	s.Port = port["port"]
	if err != nil {
		s.Close()
	}
	return s, err
}

// Commands returns how many commands the servers have processed, replicated ones included.
func (r *Redis) Commands() (total int) {
	for _, n := range r.all {
		count, err := strconv.Atoi(r.Client(n).InfoMap(r.t.Context(), "stats").Item("Stats", "total_commands_processed"))
		Check(r.t, err)
		total += count
	}
	return total
}
