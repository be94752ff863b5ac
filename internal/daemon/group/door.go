package group

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"

	"github.com/freshd/freshd/internal/parse/text"
)

// The daemon listens for its peers itself, since it must answer them before it has an etcd.

func listen(o Options) (net.Listener, error) {
	return transport.NewListenerWithOpts(o.Listen, o.url("").Scheme,
		transport.WithTLSInfo(new(o.tls())), transport.WithTimeout(rafthttp.ConnReadTimeout, rafthttp.ConnWriteTimeout))
}

var errNoMember = errors.New("it is no member yet")

func (m *Member) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+statusPath, func(w http.ResponseWriter, r *http.Request) {
		asker, _ := types.IDFromString(r.URL.Query().Get("member")) // one that cannot be read is none
		_ = json.NewEncoder(w).Encode(m.status(asker))              // an error means that the peer has gone
	})
	mux.HandleFunc("POST "+joinPath, m.serveJoin)
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if running := m.running.Load(); running != nil {
			running.peerRoutes.ServeHTTP(w, r)
			return
		}
		http.Error(w, errNoMember.Error(), http.StatusServiceUnavailable)
	})
	return mux
}

func (m *Member) status(asker types.ID) status {
	s := status{Empty: m.empty.Load(), Peers: m.Peers, Era: era(m.era.Load())}
	if running := m.running.Load(); running != nil {
		etcd := running.Server
		s.Cluster = etcd.Cluster().ID()
		s.Member = etcd.MemberID()
		s.Quorum = etcd.Leader() != 0
		s.Removed = etcd.IsIDRemoved(uint64(asker))
	}
	return s
}

func (m *Member) serveJoin(w http.ResponseWriter, r *http.Request) {
	var a application
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, mostBytes)).Decode(&a); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), admitFor)
	defer cancel()
	admitted, err := m.admit(ctx, a)
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	_ = json.NewEncoder(w).Encode(admitted) // a peer that has gone asks again
}

// admit adds a newcomer as a learner, which has no vote until it has caught up. It gets a new ID
// even at an old address, since the old member has voted and acknowledged what this one has forgotten.
func (m *Member) admit(ctx context.Context, a application) (admitted admission, err error) {
	m.admitting.Lock()
	defer m.admitting.Unlock()
	running := m.running.Load()
	switch {
	case running == nil:
		return admitted, errNoMember
	case !slices.Contains(m.others(), a.Peer):
		return admitted, fmt.Errorf("its list of peers lacks %s; restart it with the new list", text.Quote(a.Peer))
	}
	etcd := running.Server
	if err := m.advertise(ctx, etcd); err != nil {
		return admitted, err
	}
	for _, old := range etcd.Cluster().Members() {
		peer := peerOf(old.PeerURLs)
		isDropped := !slices.Contains(m.Peers, peer) && !slices.Contains(a.Peers, peer)
		if peer != a.Peer && !isDropped {
			continue
		}
		if _, err := etcd.RemoveMember(ctx, uint64(old.ID)); err != nil {
			return admitted, err
		}
		m.log.Info("removed a member that a new one replaces", "peer", peer)
	}
	newcomer := membership.Member{ID: types.ID(rand.Uint64())}
	newcomer.PeerURLs = []string{m.urlText(a.Peer)}
	newcomer.IsLearner = true
	members, err := etcd.AddMember(ctx, newcomer)
	admitted.Era = era(m.era.Load())
	for _, member := range members {
		admitted.URLs = append(admitted.URLs, member.PeerURLs...)
	}
	return admitted, err
}
