// Package agent serves the weights to HAProxy, by answering its agent check.
package agent

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/net/netutil"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

const (
	maxConnections = 512
	// maxLine holds the longest names of a shard and a server, escaped.
	maxLine = 1024
	// timeout is how long a request may take to come, and its reply to go.
	timeout = time.Second
	// maxLogged bounds the unknown names that are remembered as logged.
	maxLogged = 1000
)

// Options configures an Agent.
type Options struct {
	// Shard returns what is stored for a shard, and Current whether that is up to date.
	Shard      func(name string) (watch.Shard, int64)
	Current    func() error
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Agent answers HAProxy's agent checks.
type Agent struct {
	Options
	checks, unknown prometheus.Counter

	mu      sync.Mutex
	replies map[string]replies
	logged  map[request]bool
	asked   map[string]questions
}

// New returns an agent that answers nothing until it serves.
func New(opts Options) *Agent {
	with := promauto.With(opts.Registerer)
	return &Agent{
		Options: opts, replies: map[string]replies{}, logged: map[request]bool{}, asked: map[string]questions{},
		checks:  with.NewCounter(prometheus.CounterOpts{Name: "freshd_agent_checks_total", Help: "Agent checks answered."}),
		unknown: with.NewCounter(prometheus.CounterOpts{Name: "freshd_agent_unknown_total", Help: "Agent checks that named no known shard and server."}),
	}
}

// Serve answers on a listener until ctx ends.
func (a *Agent) Serve(ctx context.Context, listener net.Listener) {
	listener = netutil.LimitListener(listener, maxConnections)
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var answering sync.WaitGroup
	defer answering.Wait()
	for {
		conn, err := listener.Accept()
		if err == nil {
			answering.Go(func() { a.answer(conn) })
		} else if errors.Is(err, net.ErrClosed) || !wait.For(ctx, 50*time.Millisecond) { // files may have run out
			return
		}
	}
}

// answer ignores errors of the connection: HAProxy simply asks again.
func (a *Agent) answer(conn net.Conn) {
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(timeout))
	reply := noChange
	if line, whole := readRequest(bufio.NewReaderSize(conn, maxLine)); whole {
		reply = a.Reply(line)
	}
	_ = conn.SetWriteDeadline(time.Now().Add(timeout))
	_, _ = io.WriteString(conn, reply)
}

func readRequest(from io.ByteReader) (line string, whole bool) {
	var read []byte
	for len(read) < maxLine {
		c, err := from.ReadByte()
		if err != nil {
			return string(read), errors.Is(err, io.EOF) && len(read) > 0
		}
		read = append(read, c)
		if c == '\n' || c == requestEnd && !bytes.ContainsRune(read, ' ') {
			return string(read), true
		}
	}
	return "", false
}

// Reply answers one request.
func (a *Agent) Reply(line string) string {
	a.checks.Inc()
	r := parseRequest(strings.TrimSpace(line))
	stored, _ := a.Shard(r.shard)
	a.mu.Lock()
	defer a.mu.Unlock()
	known := a.replies[r.shard]
	if stored.Recommendation == "" {
		delete(a.replies, r.shard)
		known = replies{}
	} else if known.document != stored.Recommendation {
		known = repliesFor(stored.Recommendation)
		a.replies[r.shard] = known
	}
	reply, found := known.byTier[r.tier][r.server]
	if found && r.tier == Weighted {
		a.noteAsked(r, time.Now())
	}
	// A shard that is still being measured has no names to know.
	hasNames := len(known.byTier[Weighted]) > 0
	switch {
	case a.Current() != nil:
		return noChange
	case found:
		return reply
	case hasNames && r.tier == Backup: // it is not known to be fresh
		return up(0)
	case r.tier != LastResort && (stored.Recommendation == "" || hasNames):
		a.noteUnknown(r)
	}
	return noChange
}

// noteUnknown needs a.mu.
func (a *Agent) noteUnknown(r request) {
	a.unknown.Inc()
	r.tier = Weighted
	if !a.logged[r] && len(a.logged) < maxLogged {
		a.logged[r] = true
		a.Logger.Warn("the agent was asked about a server that it does not know", "shard", text.Clip(r.shard), "server", text.Clip(r.server))
	}
}
