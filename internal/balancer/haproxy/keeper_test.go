package haproxy_test

import (
	"bufio"
	"io"
	"net"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

var processID = regexp.MustCompile(`(?m)^Pid: \d+`)

// contained relays to a runtime socket as to an HAProxy in a container, whose process ID is always the same. It drops the commands that fails picks.
func contained(t *testing.T, socket string, fails func(command string) bool) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			if command, _ := bufio.NewReader(conn).ReadString('\n'); !fails(command) {
				_, _ = io.WriteString(conn, processID.ReplaceAllString(testbed.Exchange(socket, command), "Pid: 1"))
			}
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

func TestADrainOutlastsARestartInAContainerAndARestoreThatFails(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Embedded(t), 2)
	s.lags("1ms", "1ms")
	section := s.section()
	balancer := testbed.StartHAProxy(t, section, s.bind)
	var restores atomic.Int32
	socket := contained(t, balancer.Socket, func(command string) bool { return strings.Contains(command, "state drain") && restores.Add(1) == 1 })
	testbed.Start(t, daemontest.Program(t), s.args("--sync", socket)...)
	balancer.Say("set server a/" + s.store.Nodes()[2].Address + " state drain")
	s.await(2, func(server policy.Server) bool { return server.Drained })

	balancer.Stop(syscall.SIGTERM)
	balancer = testbed.StartHAProxyAt(t, section, s.bind, balancer.Socket)
	testbed.Until(t, "it is drained again", func() bool {
		return strings.Contains(balancer.Output(), "enters drain state") && restores.Load() > 1
	})
	s.readsGoTo(1)
}

func TestAServerThatWasLeftHalfAddedIsPutToUse(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Embedded(t), 2)
	s.lags("1ms")
	balancer := testbed.StartHAProxy(t, s.section(), s.bind)
	var added atomic.Bool
	socket := contained(t, balancer.Socket, func(command string) bool {
		return !added.CompareAndSwap(false, strings.HasPrefix(command, "add server"))
	})
	stopped := testbed.Start(t, daemontest.Program(t), s.args("--sync", socket)...)
	s.lags("1ms", "1ms")
	testbed.Until(t, "it is in maintenance", func() bool { return strings.Contains(balancer.Say("show stat a 4 -1"), ",MAINT,") })
	stopped.Stop(syscall.SIGKILL)
	testbed.Start(t, daemontest.Program(t), s.args("--sync", balancer.Socket)...)
	s.readsGoTo(1, 2)
	// It follows the agent too.
	s.lags("1ms", "5s")
	s.readsGoTo(1)
}

func TestAServerThatHAProxyCannotDeleteIsNotLeftDrained(t *testing.T) {
	t.Parallel()
	s := newStated(t, testbed.Embedded(t), 2)
	s.lags("1ms", "1ms")
	second := s.store.Nodes()[2].Address
	flags := []string{"--resolvers", "own", "--address", second + "=localhost:" + testbed.Port(second)}
	balancer := testbed.StartHAProxy(t, "resolvers own\n    nameserver none "+testbed.Address(t)+"\n    hold timeout 1h\n    hold other 1h\n"+s.section(flags...), s.bind)
	sync := testbed.Start(t, daemontest.Program(t), s.args(append(flags, "--sync", balancer.Socket)...)...)
	s.readsGoTo(1, 2)
	s.lags("1ms", "1ms, state: unavailable, reason: has left the cluster")
	s.readsGoTo(1)
	time.Sleep(time.Second) // for several passes
	if strings.Contains(sync.Output(), "cannot keep") {
		t.Error(sync.Output())
	}
	sync.Stop(syscall.SIGKILL)
	s.lags("1ms", "1ms")
	s.readsGoTo(1, 2)
}
