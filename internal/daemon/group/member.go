package group

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/etcdhttp"

	"github.com/freshd/freshd/internal/daemon/embedded"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/wait"
)

const (
	// retryEvery is the time between two tries at joining, and lookEvery between two looks at the peers once it has.
	retryEvery = 300 * time.Millisecond
	lookEvery  = 5 * time.Second
	// handOnFor bounds the wait for a successor, who may be stopping too.
	handOnFor = 1500 * time.Millisecond
)

// Member is one daemon's etcd in a group. Its clients find it away until it has joined and has a quorum.
type Member struct {
	link
	log     *slog.Logger
	folder  *embedded.Folder
	clients string
	door    *http.Server

	// running is nil while there is no etcd. empty is false from just before one starts.
	running   atomic.Pointer[running]
	empty     atomic.Bool
	era       atomic.Int64
	admitting sync.Mutex
	troubles  troubles
}

type running struct {
	*embed.Etcd
	peerRoutes http.Handler
}

// Open takes the folder and the peers' port.
func Open(o Options, dir, clients string, logger *slog.Logger) (*Member, error) {
	m := &Member{log: logger, troubles: troubles{log: logger}}
	if err := m.open(o, dir, clients); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

func (m *Member) open(o Options, dir, clients string) (err error) {
	if m.link, err = newLink(o); err != nil {
		return err
	}
	if m.folder, err = embedded.OpenFolder(dir); err != nil {
		return err
	}
	stored, err := readEra(m.folder)
	if err != nil {
		return err
	}
	m.era.Store(int64(stored))
	if m.clients, err = reserve(clients); err != nil {
		return fmt.Errorf("%w; choose another address with --embedded-listen", err)
	}
	listener, err := listen(o)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --peer-listen", err)
	}
	if !m.folder.HasMember() {
		if err := m.setAside(); err != nil {
			return errors.Join(err, listener.Close())
		}
	}
	m.door = &http.Server{Handler: m.routes(), ReadHeaderTimeout: 5 * time.Second, ErrorLog: slog.NewLogLogger(m.log.Handler(), slog.LevelDebug)}
	go func() { _ = m.door.Serve(listener) }() // it ends with Close
	return nil
}

// reserve finds out now that an address is free, and which port a 0 stands for.
func reserve(address string) (string, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

func (m *Member) config() *embed.Config {
	config := m.folder.Config(m.clients)
	config.Name = m.Own()
	config.AdvertisePeerUrls = []url.URL{m.url(m.Own())}
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	config.PeerTLSInfo = m.tls()
	// etcd's own defaults, which suit round trips of up to 100ms.
	config.TickMs, config.ElectionMs = 100, 1000
	config.SnapshotCatchUpEntries = 1000
	// A newcomer that dies before it has caught up must not keep another out.
	config.MaxLearners = mostPeers
	return config
}

func (m *Member) launch(config *embed.Config) error {
	m.empty.Store(false)
	etcd, err := embedded.Launch(config)
	if err != nil {
		return fmt.Errorf("embedded etcd with data in %s: %w", m.folder.Path, err)
	}
	m.running.Store(&running{etcd, etcdhttp.NewPeerHandler(etcd.GetLogger(), etcd.Server)})
	return nil
}

// resume starts from the folder's data. That of a lone daemon becomes the group's, unless the group has data already.
func (m *Member) resume(ctx context.Context) error {
	answers, present := m.askAll(ctx, 0), m.status(0)
	if isDisplaced(answers, present) {
		return m.setAside()
	}
	// Its leader would overwrite the recovered data. It stops by itself once it has asked this daemon.
	if at := slices.IndexFunc(answers, func(a answer) bool { return a.Cluster != 0 && a.Era < present.Era }); at >= 0 {
		m.troubles.note(errors.New("this daemon is waiting for " + answers[at].peer + " to set aside its data from before the recovery"))
		wait.For(ctx, retryEvery)
		return nil
	}
	if err := m.launch(m.config()); err != nil {
		return err
	}
	etcd := m.running.Load().Server
	own := etcd.Cluster().Member(etcd.MemberID())
	if own == nil || !slices.Contains(own.PeerURLs, embedded.NoPeerURL) {
		return nil
	}
	for _, a := range answers {
		if a.err == nil && !a.Empty {
			return fmt.Errorf("%s holds a lone daemon's data, and the peer %s has data too; keep one of the two, and start the other with an empty folder", m.folder.Path, a.peer)
		}
	}
	return nil
}

func (m *Member) setAside() error {
	aside, err := m.folder.SetAside()
	if err != nil {
		return err
	}
	if aside != "" {
		m.log.Warn("set aside data that is no member's, in order to join afresh", "path", aside)
	}
	return m.becomeEmpty()
}

func (m *Member) becomeEmpty() error {
	m.empty.Store(true)
	return m.enterEra(0)
}

func (m *Member) enterEra(e era) error {
	m.era.Store(int64(e))
	return e.write(m.folder)
}

// Run joins the group and stays in it until ctx ends. It fails only where waiting cannot help.
func (m *Member) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		step := m.resume
		if m.running.Load() != nil {
			step = m.stay
		} else if m.empty.Load() {
			step = m.enter
		}
		if err := step(ctx); err != nil && ctx.Err() == nil {
			return err
		}
	}
	return nil
}

// enter makes one try at giving the empty folder a member.
func (m *Member) enter(ctx context.Context) error {
	next := chooseCourse(m.Options, m.askAll(ctx, 0))
	if next.founds {
		config := m.config()
		config.InitialClusterToken = rand.Text() // so that no two groups have one ID
		m.log.Info("starting a new group, as every peer's folder is empty")
		return m.launch(config)
	}
	var refusals []string
	for _, sponsor := range next.sponsors {
		err := m.join(ctx, sponsor)
		if err == nil {
			return nil
		}
		if err := errors.Join(m.folder.Clear(), m.becomeEmpty()); err != nil {
			return err
		}
		refusals = append(refusals, fmt.Sprintf("%s has not admitted it: %v", sponsor, err))
	}
	m.troubles.note(errors.New("this daemon is waiting to join its group: " + next.waitsBecause + strings.Join(refusals, "; ")))
	wait.For(ctx, retryEvery)
	return nil
}

func (m *Member) join(ctx context.Context, sponsor string) error {
	admitted, err := m.apply(ctx, sponsor)
	if err != nil {
		return err
	}
	m.empty.Store(false)
	if err := m.enterEra(admitted.Era); err != nil {
		return err
	}
	var members []string
	for _, address := range admitted.URLs {
		members = append(members, peerOf([]string{address})+"="+address)
	}
	config := m.config()
	config.ClusterState = embed.ClusterStateFlagExisting
	config.InitialCluster = strings.Join(members, ",")
	return m.launch(config)
}

// stay tends a running member, and returns once it has stopped.
func (m *Member) stay(ctx context.Context) error {
	etcd := m.running.Load().Server
	for pause := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-etcd.StopNotify():
			return m.afterStop(ctx)
		case <-time.After(pause):
		}
		trouble := m.tend(ctx, etcd)
		m.troubles.note(trouble)
		pause = lookEvery
		if trouble != nil {
			pause = retryEvery
		}
	}
}

// afterStop is for an etcd that has stopped by itself, as it does on learning that it has been removed.
func (m *Member) afterStop(ctx context.Context) error {
	own := m.status(0)
	removed := m.status(own.Member).Removed || isDisplaced(m.askAll(ctx, own.Member), own)
	if !removed {
		return errors.New("the embedded etcd stopped")
	}
	embedded.Halt(m.running.Swap(nil).Etcd)
	return m.setAside()
}

// tend makes the member a voter at its present address. It returns what is amiss.
func (m *Member) tend(ctx context.Context, etcd *etcdserver.EtcdServer) error {
	own := m.status(0)
	answers := m.askAll(ctx, own.Member)
	if isDisplaced(answers, own) {
		etcd.HardStop() // two that were both removed could make a quorum of their own
		return nil
	}
	if stranger := strangerAmong(answers, own); stranger != "" {
		return fmt.Errorf("the peer %s has data of another origin, so it is in another group; keep one of the two, and start the other with an empty folder", stranger)
	}
	if etcd.Leader() == 0 {
		return errNoQuorum(answers)
	}
	ctx, cancel := context.WithTimeout(ctx, admitFor)
	defer cancel()
	if err := m.advertise(ctx, etcd); err != nil {
		return fmt.Errorf("this daemon cannot tell its group its address: %w", err)
	}
	if entry := etcd.Cluster().Member(own.Member); entry != nil && entry.IsLearner {
		if _, err := etcd.PromoteMember(ctx, uint64(own.Member)); err != nil {
			return errCatchingUp
		}
	}
	return nil
}

var errCatchingUp = errors.New("this daemon is catching up with its group")

func errNoQuorum(answers []answer) error {
	why := "the group has no quorum"
	for _, a := range answers {
		if a.err != nil {
			why += fmt.Sprintf("; %s does not answer (%s)", a.peer, text.Cause(a.err))
		} else if a.Empty {
			why += "; " + a.peer + " has an empty folder"
		}
	}
	return errors.New(why)
}

// advertise brings the member's stored address up to date. That of a lone daemon leads nowhere.
func (m *Member) advertise(ctx context.Context, etcd *etcdserver.EtcdServer) error {
	entry, urls := etcd.Cluster().Member(etcd.MemberID()), []string{m.urlText(m.Own())}
	if entry == nil {
		return errCatchingUp
	}
	if slices.Equal(entry.PeerURLs, urls) {
		return nil
	}
	entry.PeerURLs = urls
	_, err := etcd.UpdateMember(ctx, *entry)
	return err
}

// Trouble returns why this daemon is no full member of a working group, or nil.
func (m *Member) Trouble() error { return m.troubles.present() }

// Address returns where clients connect.
func (m *Member) Address() string { return m.clients }

// Close stops etcd, which first hands on its leadership, and frees the folder.
func (m *Member) Close() {
	if running := m.running.Load(); running != nil {
		defer time.AfterFunc(handOnFor, running.Server.HardStop).Stop()
		embedded.Halt(running.Etcd)
	}
	if m.door != nil {
		_ = m.door.Close() // its peers see the connections end
	}
	if m.folder != nil {
		m.folder.Close()
	}
}
