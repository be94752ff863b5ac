package haproxy

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
)

// socket is HAProxy's runtime socket: a path, or HOST:PORT.
type socket string

// run sends commands on a connection of their own, so that after a reload it reaches the new process.
func (s socket) run(ctx context.Context, commands ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	network, address := "unix", strings.TrimPrefix(string(s), "unix@")
	if host := strings.TrimPrefix(strings.TrimPrefix(address, "ipv4@"), "ipv6@"); checkAddress(host, false) == nil {
		network, address = "tcp", host
	}
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if _, err := io.WriteString(conn, strings.Join(commands, "; ")+"\n"); err != nil {
		return "", err
	}
	reply, err := io.ReadAll(io.LimitReader(conn, 16<<20))
	return strings.TrimSpace(string(reply)), err
}

// change runs commands that say nothing when they succeed, or only the words expected.
func (s socket) change(ctx context.Context, expected string, commands ...string) error {
	reply, err := s.run(ctx, commands...)
	if rest := strings.TrimSpace(strings.Replace(reply, expected, "", 1)); err == nil && rest != "" {
		if strings.Contains(rest, "Permission denied") {
			rest = "permission denied; the socket needs level admin"
		}
		first, _, _ := strings.Cut(commands[0], " check ")
		return fmt.Errorf("HAProxy refuses %q: %s", first, text.ClipTo(strings.Join(strings.Fields(rest), " "), 200))
	}
	return err
}

// listed is one server line of a running HAProxy.
type listed struct {
	address string
	// held is "drain" or "maint" if it has been put in that state, and otherwise empty.
	held string
	// failing is true if it is down by HAProxy's own health check.
	failing bool
	// parked is true if it is half added or half removed.
	parked bool
}

// parkedPort is the agent's port of a server that is being added or removed. Unlike a note
// in memory, that outlasts the keeper, and it tells the keeper's maintenance from the operator's.
const parkedPort = "1"

// The bits of srv_admin_state, and the values of srv_op_state and srv_check_result, that matter here.
const (
	forcedMaintenance = 0x01
	forcedDrain       = 0x08
	stopped           = "0"
	checkFailed       = "2"
)

var errNoSection = errors.New("HAProxy has no such section")

// servers returns a backend's servers by their names there.
func (s socket) servers(ctx context.Context, backend string) (map[string]listed, error) {
	reply, err := s.run(ctx, "show servers state "+backend)
	if err != nil {
		return nil, err
	}
	lines := strings.Split(reply, "\n")
	if len(lines) < 2 || !strings.HasPrefix(lines[1], "# ") {
		return nil, fmt.Errorf("%w as %s: it says %s", errNoSection, backend, text.Quote(reply))
	}
	columns, servers := strings.Fields(lines[1])[1:], map[string]listed{}
	for _, line := range lines[2:] {
		field := cellReader(columns, strings.Fields(line))
		server := listed{
			address: net.JoinHostPort(field("srv_addr"), field("srv_port")),
			failing: field("srv_op_state") == stopped && field("srv_check_result") == checkFailed,
			parked:  field("srv_agent_port") == parkedPort,
		}
		if admin, _ := strconv.Atoi(field("srv_admin_state")); admin&forcedMaintenance != 0 {
			server.held = "maint"
		} else if admin&forcedDrain != 0 {
			server.held = "drain"
		}
		servers[field("srv_name")] = server
	}
	return servers, nil
}

func cellReader(columns, cells []string) func(column string) string {
	return func(column string) string {
		if i := slices.Index(columns, column); i >= 0 && i < len(cells) {
			return cells[i]
		}
		return ""
	}
}

// idle reports whether a server has no connection.
func (s socket) idle(ctx context.Context, backend, name string) (bool, error) {
	const serversOnly = " 4 -1"
	reply, err := s.run(ctx, "show stat "+backend+serversOnly)
	if err != nil {
		return false, err
	}
	reader := csv.NewReader(strings.NewReader(strings.TrimPrefix(reply, "# ")))
	reader.FieldsPerRecord, reader.LazyQuotes = -1, true
	rows, err := reader.ReadAll()
	for _, row := range rows {
		if field := cellReader(rows[0], row); field("svname") == name {
			return field("scur") == "0", err
		}
	}
	return false, err
}

// process returns what tells one start or reload of HAProxy from the next. In a container, each has the same process ID.
func (s socket) process(ctx context.Context) (string, error) {
	reply, err := s.run(ctx, "show info float")
	var marks string
	for line := range strings.Lines(reply) {
		if strings.HasPrefix(line, "Pid: ") || strings.HasPrefix(line, "Start_time_sec: ") {
			marks += line
		}
	}
	if err == nil && marks == "" {
		err = fmt.Errorf("HAProxy does not describe itself: it says %s", text.Quote(reply))
	}
	return marks, err
}

// host returns the name that HAProxy has for its host.
func (s socket) host(ctx context.Context) (string, error) {
	reply, err := s.run(ctx, "show env "+hostVariable)
	host, found := strings.CutPrefix(reply, hostVariable+"=")
	if err == nil && (!found || unsafe.MatchString(host)) {
		err = fmt.Errorf("HAProxy gives no plain name for its host: it says %s. The socket needs level admin, and -L sets the name", text.Quote(reply))
	}
	return host, err
}
