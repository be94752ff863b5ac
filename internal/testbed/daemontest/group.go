package daemontest

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/freshd/freshd/internal/duty"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/wait"
)

// Group is daemons that share their embedded etcd.
type Group struct {
	t       testing.TB
	Members []*Member
	// Flags go to every daemon that starts from now on.
	Flags []string
}

// Member is one host of a Group. Its Served has no Process until it has started.
type Member struct {
	Served
	Peer, Agent, Dir string
	Etcd             *testbed.Etcd
	// listen is behind Peer, where that is a relay's address.
	listen string
	cut    atomic.Bool
}

// NewGroup starts none of its members.
func NewGroup(t testing.TB, size int, flags ...string) *Group {
	g := &Group{t: t, Flags: flags}
	for range size {
		g.Members = append(g.Members, g.NewMember())
	}
	return g
}

// NewMember returns a host that is not among the Members.
func (g *Group) NewMember() *Member {
	m := &Member{Peer: testbed.Address(g.t), Agent: testbed.Address(g.t), Dir: g.t.TempDir()}
	m.T, m.URL, m.listen = g.t, "http://"+testbed.Address(g.t), m.Peer
	m.Etcd = testbed.Dial(g.t, clientv3.Config{Endpoints: []string{testbed.Address(g.t)}})
	return m
}

// PeerFlags are those that give a member its place and its folder.
func (g *Group) PeerFlags(m *Member) []string {
	var peers []string
	for _, each := range g.Members {
		peers = append(peers, each.Peer)
	}
	return []string{"--peers", strings.Join(peers, ","), "--peer-listen", m.listen, "--peer-advertise", m.Peer, "--data-dir", m.Dir}
}

// Start starts some members, and does not wait for them.
func (g *Group) Start(members ...*Member) {
	for _, m := range members {
		own := []string{"serve", "--listen", m.Listen(), "--agent-listen", m.Agent, "--embedded-listen", m.Etcd.Address}
		m.Process = testbed.Start(g.t, Program(g.t), slices.Concat(own, g.PeerFlags(m), g.Flags)...)
	}
}

// Listen returns the address of its pages.
func (m *Member) Listen() string { return strings.TrimPrefix(m.URL, "http://") }

// Wipe kills it and empties its folder.
func (m *Member) Wipe() {
	m.Stop(syscall.SIGKILL)
	testbed.Check(m.T, os.RemoveAll(m.Dir))
}

// AwaitWhole returns once every member is a voter and lists every other as up.
func (g *Group) AwaitWhole() {
	g.t.Helper()
	for _, m := range g.Members {
		m.Ready().Await("/metrics", http.StatusOK, fmt.Sprintf(`freshd_daemons{health="up"} %d`, len(g.Members)))
	}
	list, err := g.Members[0].Etcd.MemberList(g.t.Context())
	if err != nil || len(list.Members) != len(g.Members) {
		g.t.Fatalf("etcd has the members %v: %v", list, err)
	}
}

// Relay puts a relay before each member's peer port, so that one can be Cut. It comes before any start, and does without TLS.
func (g *Group) Relay() {
	for _, m := range g.Members {
		m.listen = testbed.Address(g.t)
		listener, err := net.Listen("tcp", m.Peer)
		testbed.Check(g.t, err)
		server := &http.Server{Handler: g.relayTo(m), ReadHeaderTimeout: time.Minute}
		go func() { _ = server.Serve(listener) }() // it ends with the test
		g.t.Cleanup(func() { _ = server.Close() })
	}
}

// Cut parts a member from its peers in both directions, or joins it again.
func (m *Member) Cut(cut bool) { m.cut.Store(cut) }

func (g *Group) relayTo(to *Member) http.HandlerFunc {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: to.listen})
	proxy.FlushInterval, proxy.ErrorLog = -1, log.New(io.Discard, "", 0)
	proxy.Transport = &http.Transport{DisableKeepAlives: true}
	return func(w http.ResponseWriter, r *http.Request) {
		// etcd names the caller in this header.
		from := slices.IndexFunc(g.Members, func(m *Member) bool { return r.Header.Get("X-PeerURLs") == "http://"+m.Peer })
		isCut := func() bool { return to.cut.Load() || from >= 0 && g.Members[from].cut.Load() }
		if isCut() {
			panic(http.ErrAbortHandler)
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		go func() {
			defer cancel()
			for !isCut() && wait.For(ctx, 50*time.Millisecond) {
				continue
			}
		}()
		proxy.ServeHTTP(w, r.WithContext(ctx))
	}
}

// Summaries returns the daemons as this one lists them.
func (d Served) Summaries() []duty.Summary {
	d.T.Helper()
	var list struct{ Daemons []duty.Summary }
	testbed.Check(d.T, json.Unmarshal([]byte(d.Await("/api/v1/daemons", http.StatusOK)), &list))
	return list.Daemons
}
