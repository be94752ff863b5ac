package testbed

import (
	"context"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

// HAProxy is a running balancer.
type HAProxy struct {
	*Process
	// Socket is the address of its runtime socket.
	Socket string
	t      testing.TB
}

// StartHAProxy runs a configuration, and returns once it listens at an address.
func StartHAProxy(t testing.TB, config, address string) *HAProxy {
	return StartHAProxyAt(t, config, address, Address(t))
}

// StartHAProxyAt is StartHAProxy with a given runtime socket.
func StartHAProxyAt(t testing.TB, config, address, socket string) *HAProxy {
	path := WriteFile(t, t.TempDir(), "haproxy.cfg", "global\n    maxconn 1000\n    nbthread 1\n    stats socket ipv4@"+socket+" level admin expose-fd listeners\n"+config)
	h := &HAProxy{StartGently(t, Need(t, "haproxy"), "-W", "-db", "-f", path), socket, t}
	awaitListening(t, h.Process, address)
	return h
}

func awaitListening(t testing.TB, p *Process, address string) {
	Eventually(t, func() error {
		if p.Ended() {
			t.Fatal(p.Output())
		}
		conn, err := net.Dial("tcp", address)
		if err == nil {
			_ = conn.Close()
		}
		return err
	})
}

// Say sends a command to the runtime socket, and returns the reply or the failure.
func (h *HAProxy) Say(command string) string { return Exchange(h.Socket, command+"\n") }

// Exchange sends a request on a connection of its own, and returns the reply or the failure.
func Exchange(address, request string) string {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, request) // a failure shows in the reply
	reply, _ := io.ReadAll(conn)
	return string(reply)
}

// Reload returns once a new process has taken over.
func (h *HAProxy) Reload() {
	pid := func() string {
		_, rest, _ := strings.Cut(h.Say("show info"), "\nPid: ")
		pid, _, _ := strings.Cut(rest, "\n")
		return pid
	}
	before := pid()
	h.Signal(syscall.SIGUSR2)
	Until(h.t, "HAProxy has reloaded", func() bool { return pid() != before && pid() != "" })
}

// StartPgBouncer runs the configuration that a function gives for a file of users, which has postgres, app and freshd with Password.
func StartPgBouncer(t testing.TB, address string, config func(authFile string) string) *Process {
	program, a := Need(t, "pgbouncer"), newAccount(t)
	users := WriteFile(t, a.dir, "users.txt", `"postgres" "`+Password+"\"\n"+`"app" "`+Password+"\"\n"+`"freshd" "`+Password+"\"\n")
	p := start(t, a.command(program, WriteFile(t, a.dir, "pgbouncer.ini", config(users))), syscall.SIGKILL)
	awaitListening(t, p, address)
	return p
}

// ReadFile returns a file's contents.
func ReadFile(t testing.TB, path string) string {
	data, err := os.ReadFile(path)
	Check(t, err)
	return string(data)
}

// Spread makes so many connections to a balancer, reads through each, and counts them by the port that they reached.
func Spread(ctx context.Context, s Store, balancer string, connections int) (map[string]int, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	counts := map[string]int{}
	for range connections {
		session, err := s.Connect(ctx, balancer)
		if err != nil {
			return nil, err
		}
		_, err = session.Get(ctx)
		if session.Close(); err != nil {
			return nil, err
		}
		counts[session.Port]++
	}
	return counts, nil
}
