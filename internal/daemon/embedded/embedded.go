// Package embedded runs one etcd member inside the daemon, alone or as part of a group.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// Server is a running etcd that has no peers.
type Server struct {
	etcd   *embed.Etcd
	folder *Folder
}

// IsLoopback reports whether a HOST:PORT can be reached from this host alone.
func IsLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

// CheckAddress refuses any address but loopback: this etcd has no authentication.
func CheckAddress(address string) error {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return err
	}
	if !IsLoopback(address) {
		return fmt.Errorf("%q is not a loopback address; to share etcd between hosts, give --peers, or run your own and give --endpoints", address)
	}
	return nil
}

// Start serves the data in dir, which it creates if need be, at a loopback address.
func Start(ctx context.Context, dir, address string) (*Server, error) {
	if err := CheckAddress(address); err != nil {
		return nil, err
	}
	folder, err := OpenFolder(dir)
	if err != nil {
		return nil, err
	}
	s := &Server{folder: folder}
	if s.etcd, err = StartAlone(ctx, folder.Config(address)); err != nil {
		folder.Close()
		return nil, fmt.Errorf("embedded etcd at %s with data in %s: %w", address, dir, err)
	}
	return s, nil
}

// NoPeerURL is the peer URL of a member that has never had peers. It is part of the stored data.
const NoPeerURL = "http://127.0.0.1:0"

// Config returns that of a member with no peers, which serves clients at an address.
func (f *Folder) Config(address string) *embed.Config {
	config := embed.NewConfig()
	config.Name, config.Dir = "freshd", f.data()
	config.ListenClientUrls = []url.URL{{Scheme: "http", Host: address}}
	config.AdvertiseClientUrls = config.ListenClientUrls
	config.ListenPeerUrls = nil
	advertised, _ := url.Parse(NoPeerURL)
	config.AdvertisePeerUrls = []url.URL{*advertised}
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	config.TickMs, config.ElectionMs = 10, 100
	// By default it keeps its last 5,000 writes in memory, for a peer that is slow.
	config.SnapshotCatchUpEntries = 100
	config.AutoCompactionMode, config.AutoCompactionRetention = embed.CompactorModePeriodic, "10m"
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.New(zapcore.NewNopCore(), zap.WithFatalHook(panicOnFatal{}), zap.WithPanicHook(panicOnFatal{})))
	return config
}

// panicOnFatal keeps etcd from ending the process without a word.
type panicOnFatal struct{}

func (panicOnFatal) OnWrite(entry *zapcore.CheckedEntry, fields []zapcore.Field) {
	message := entry.Message
	for _, f := range fields {
		if f.Type == zapcore.ErrorType {
			message += fmt.Sprint(": ", f.Interface)
		}
	}
	panic(message)
}

// Launch starts a member, and does not wait for it to find a quorum.
func Launch(config *embed.Config) (etcd *embed.Etcd, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the data cannot be opened: %v", p)
		}
	}()
	return embed.StartEtcd(config)
}

// StartAlone returns once a member that is its own quorum serves.
func StartAlone(ctx context.Context, config *embed.Config) (*embed.Etcd, error) {
	etcd, err := Launch(config)
	if err != nil {
		return nil, err
	}
	if err := awaitAlone(ctx, etcd, config.ForceNewCluster); err != nil {
		Halt(etcd)
		return nil, err
	}
	return etcd, nil
}

func awaitAlone(ctx context.Context, etcd *embed.Etcd, dropsPeers bool) error {
	if !dropsPeers && len(etcd.Server.Cluster().Members()) > 1 {
		return errors.New("the folder is a group's; give --peers and --peer-listen, or run freshd recover to go on alone")
	}
	select {
	case <-etcd.Server.ReadyNotify():
		return nil
	case err := <-etcd.Err():
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Minute):
		return errors.New("not ready after a minute")
	}
}

// Halt stops a member, whether or not it has ever been ready.
func Halt(etcd *embed.Etcd) {
	select {
	case <-etcd.Server.ReadyNotify():
	default:
		etcd.Server.HardStop() // or Close would wait for it to begin serving
	}
	etcd.Close()
}

// Address returns where clients connect.
func (s *Server) Address() string { return s.etcd.Clients[0].Addr().String() }

// Run waits for ctx to end, and fails if etcd stops before that.
func (s *Server) Run(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-s.etcd.Server.StopNotify():
		return errors.New("the embedded etcd stopped")
	}
}

// Close stops etcd and frees the folder.
func (s *Server) Close() {
	s.etcd.Close()
	s.folder.Close()
}
