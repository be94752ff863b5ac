package haproxy_test

import (
	"context"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

func TestMain(m *testing.M) { daemontest.Main(m, nil) }

// mostStale is the most lag that a new connection may meet.
const mostStale = 2 * time.Second

// client knows nothing of freshd. It reads a table that holds the time of the last write.
type client struct {
	address string
	// keeps is true if it holds on to its connection.
	keeps bool
	conn  *pgx.Conn

	mu      sync.Mutex
	byPort  map[string]int
	stalest staleRead
	failure error
}

type staleRead struct {
	lag  time.Duration
	port string
	at   time.Time
}

func connect(ctx context.Context, address string) (*pgx.Conn, error) {
	return connectAs(ctx, "postgres", address)
}

func connectAs(ctx context.Context, role, address string) (*pgx.Conn, error) {
	return pgx.Connect(ctx, "postgres://"+role+":"+testbed.Password+"@"+address+"/postgres?sslmode=disable&default_query_exec_mode=exec&connect_timeout=10")
}

func execute(ctx context.Context, n *testbed.Node, statement string) error {
	conn, err := connect(ctx, n.Address)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, statement)
	return err
}

func (c *client) read(ctx context.Context, lagOf func(seen, at time.Time) time.Duration) {
	var err error
	var port string
	var seen time.Time
	began := time.Now()
	if c.conn == nil {
		c.conn, err = connect(ctx, c.address)
	}
	if err == nil {
		err = c.conn.QueryRow(ctx, "SELECT current_setting('port'), max(at) FROM clock").Scan(&port, &seen)
	}
	if c.conn != nil && (err != nil || !c.keeps) {
		_ = c.conn.Close(ctx)
		c.conn = nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		c.failure = err
		return
	}
	c.byPort[port]++
	if lag := lagOf(seen, began); lag > c.stalest.lag {
		c.stalest = staleRead{lag, port, began}
	}
}

// cluster is Patroni, freshd, HAProxy and PgBouncer, as the manual sets them up.
type cluster struct {
	*testing.T
	etcd     *testbed.Etcd
	balancer *testbed.HAProxy
	// clients has one that connects to HAProxy for each read, and one that keeps its connection to PgBouncer.
	clients []*client

	mu      sync.Mutex
	primary *testbed.PatroniMember
	// written holds the writes that a primary has confirmed.
	written []time.Time
}

func (c *cluster) freshd(args ...string) string {
	return testbed.Printed(c, exec.Command(daemontest.Program(c), append(args, "--endpoints", c.etcd.Address)...))
}

func (c *cluster) write() {
	var conn *pgx.Conn
	testbed.Every(c, 100*time.Millisecond, func(ctx context.Context) {
		c.mu.Lock()
		address, now := c.primary.Address, time.Now().Truncate(time.Microsecond)
		c.mu.Unlock()
		if conn == nil {
			conn, _ = connect(ctx, address) // it is tried again
		} else if _, err := conn.Exec(ctx, "INSERT INTO clock VALUES ($1)", now); err != nil {
			_ = conn.Close(ctx)
			conn = nil
		} else {
			c.mu.Lock()
			c.written = append(c.written, now)
			c.mu.Unlock()
		}
	})
}

// lagOf returns how old the first write that a read lacked was.
func (c *cluster) lagOf(seen, at time.Time) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if lacked := slices.IndexFunc(c.written, seen.Before); lacked >= 0 {
		return at.Sub(c.written[lacked])
	}
	return 0
}

func (c *cluster) await(m *testbed.PatroniMember, is func(policy.Server) bool) {
	c.Helper()
	c.etcd.AwaitThat("orders", func(rec policy.Recommendation) bool { return is(testbed.Server(rec, m.Node)) })
}

// readsGoTo waits until a dozen reads in a row, of each client, have reached all of these members and no other.
func (c *cluster) readsGoTo(members ...*testbed.PatroniMember) {
	c.Helper()
	for _, reader := range c.clients {
		var last map[string]int
		testbed.Eventually(c, func() error {
			reader.mu.Lock()
			defer reader.mu.Unlock()
			counts, all, theirs := reader.byPort, 0, 0
			for _, count := range counts {
				all += count
			}
			if all < 12 {
				return fmt.Errorf("the reads went %v, and then %v: %w", last, counts, reader.failure)
			}
			last = counts
			reader.byPort = map[string]int{}
			for _, m := range members {
				theirs += counts[testbed.Port(m.Address)]
			}
			// One pooled client uses one server at a time.
			if theirs < all || len(counts) < len(members) && !reader.keeps {
				return fmt.Errorf("the reads went %v", counts)
			}
			return nil
		})
	}
}

// stall holds up the replay of some standbys, as a report does, until it is well past mostStale.
func (c *cluster) stall(members ...*testbed.PatroniMember) (resume func()) {
	var reports []*pgx.Conn
	for _, m := range members {
		conn, err := connectAs(c.Context(), "report", m.Address)
		testbed.Check(c, err)
		_, err = conn.Exec(c.Context(), "BEGIN; LOCK contested IN ACCESS SHARE MODE")
		testbed.Check(c, err)
		reports = append(reports, conn)
	}
	testbed.Check(c, execute(c.Context(), c.primary.Node, "TRUNCATE contested"))
	time.Sleep(mostStale + time.Second/2)
	return func() {
		for _, conn := range reports {
			_ = conn.Close(c.Context())
		}
	}
}

// step checks what the clients met during an operation.
func (c *cluster) step(name string, mayFail bool, operation func()) {
	c.Helper()
	c.Log(name)
	operation()
	for _, reader := range c.clients {
		reader.mu.Lock()
		if read := reader.stalest; read.lag > mostStale {
			c.Errorf("%s: at %s, the client of %s met a lag of %v on port %s", name, read.at.Format(time.StampMilli), reader.address, read.lag, read.port)
		}
		if reader.failure != nil && !mayFail {
			c.Errorf("%s: the client of %s failed: %v", name, reader.address, reader.failure)
		}
		reader.stalest, reader.failure = staleRead{}, nil
		reader.mu.Unlock()
	}
}

func TestEverydayOperationsSendNoReadToAStaleServer(t *testing.T) {
	t.Parallel()
	c := &cluster{T: t, etcd: testbed.Installed(t, 1)}
	pg0 := testbed.StartPatroni(t, c.etcd.Address, "pg0", "{}").Await("primary")
	testbed.Check(t, execute(t.Context(), pg0.Node, "CREATE TABLE clock AS SELECT now() AS at; CREATE TABLE contested (); CREATE ROLE report LOGIN IN ROLE pg_monitor, pg_read_all_data"))
	pg1, pg2 := testbed.StartPatroni(t, c.etcd.Address, "pg1", "{}"), testbed.StartPatroni(t, c.etcd.Address, "pg2", "{}")
	agent, bind, pool := testbed.Address(t), testbed.Address(t), testbed.Address(t)
	daemon := daemontest.Serve(t, "--endpoints", c.etcd.Address, "--agent-listen", agent, "--config", daemontest.ConfigFile(t,
		`{stability: {settle: 0s}, defaults: {target: {mean_lag: 50ms}, routing: {}}, sources: [{kind: postgres, shard: orders, url: "postgres://postgres@/postgres", patroni: /service/demo, window: 4s}]}`))
	serves := func(s policy.Server) bool { return s.State == policy.Serving && s.Weight > 0 }
	c.await(pg1, serves)
	c.await(pg2, serves)

	section := []string{"haproxy", "orders", "--bind", bind, "--agent", agent, "--state-file", filepath.Join(t.TempDir(), "states")}
	c.balancer = testbed.StartHAProxy(t, c.freshd(section...), bind)
	testbed.Start(t, daemontest.Program(t), append(section, "--endpoints", c.etcd.Address, "--sync", c.balancer.Socket)...)
	testbed.StartPgBouncer(t, pool, func(users string) string {
		return testbed.Printed(t, exec.Command(daemontest.Program(t), "pgbouncer", "--listen", pool, "--haproxy", bind, "--auth-file", users))
	})
	c.primary, c.clients = pg0, []*client{{address: bind, byPort: map[string]int{}}, {address: pool, keeps: true, byPort: map[string]int{}}}
	c.write()
	for _, reader := range c.clients {
		testbed.Every(t, 40*time.Millisecond, func(ctx context.Context) { reader.read(ctx, c.lagOf) })
	}
	c.readsGoTo(pg1, pg2)

	c.step("a drain in freshd, with a stall", false, func() {
		c.freshd("drain", "orders", "pg1")
		resume := c.stall(pg2)
		c.readsGoTo(pg0)
		testbed.Until(t, "the stalled standby stops counting, in spite of Patroni's session there", func() bool {
			answer := daemon.Await("/api/v1/shards/orders/horizon", http.StatusOK)
			return strings.Contains(answer, pg0.Address) && !strings.Contains(answer, pg2.Address)
		})
		resume()
		c.freshd("drain", "orders", "pg1", "--undo")
		c.readsGoTo(pg1, pg2)
	})
	c.step("a drain in HAProxy, with a stall and a reload", false, func() {
		c.balancer.Say("set server orders/" + pg1.Address + " state drain")
		c.await(pg1, func(s policy.Server) bool { return s.Drained })
		resume := c.stall(pg2)
		c.balancer.Reload()
		time.Sleep(time.Second)
		c.readsGoTo(pg0)
		resume()
		c.readsGoTo(pg2)
		c.balancer.Say("set server orders/" + pg1.Address + " state ready")
		c.readsGoTo(pg1, pg2)
	})
	var pg3 *testbed.PatroniMember
	c.step("a join, while the others stall and HAProxy reloads", false, func() {
		pg3 = testbed.StartPatroni(t, c.etcd.Address, "pg3", "{}")
		c.readsGoTo(pg1, pg2, pg3)
		resume := c.stall(pg1, pg2)
		c.balancer.Reload()
		time.Sleep(time.Second)
		c.readsGoTo(pg3)
		resume()
	})
	c.step("a removal", false, func() {
		c.freshd("drain", "orders", "pg3")
		c.readsGoTo(pg1, pg2)
		pg3.Stop(syscall.SIGTERM)
		testbed.Until(t, "HAProxy has dropped it", func() bool { return !strings.Contains(c.balancer.Say("show servers state"), pg3.Address) })
	})
	c.step("a switchover", true, func() {
		pg0.Post("switchover", `{"leader": "pg0", "candidate": "pg1"}`)
		c.mu.Lock()
		c.primary = pg1
		c.mu.Unlock()
		c.readsGoTo(pg0, pg2)
	})
	c.step("a rolling restart", true, func() {
		for _, m := range []*testbed.PatroniMember{pg0, pg2, pg1} {
			m.Post("restart", "{}")
			c.readsGoTo(pg0, pg2)
		}
	})
}
