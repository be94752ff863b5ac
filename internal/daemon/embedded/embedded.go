// Package embedded runs a single etcd member inside the daemon.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// Server is a running etcd.
type Server struct {
	etcd *embed.Etcd
	lock *flock.Flock
}

// CheckAddress refuses any address but loopback: this etcd has no authentication.
func CheckAddress(address string) error {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return err
	}
	if host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return fmt.Errorf("%q is not a loopback address; to share etcd between hosts, run your own and give --endpoints", address)
	}
	return nil
}

// Start serves the data in dir, which it creates if need be, at a loopback address.
func Start(ctx context.Context, dir, address string) (*Server, error) {
	if err := CheckAddress(address); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("data folder: %w", err)
	}
	// A second etcd on the same folder would block for ever.
	s := &Server{lock: flock.New(filepath.Join(dir, "freshd.lock"))}
	if locked, err := s.lock.TryLock(); err != nil {
		return nil, fmt.Errorf("data folder: %w", err)
	} else if !locked {
		return nil, fmt.Errorf("data folder %s is in use by another freshd", dir)
	}
	if err := s.start(ctx, configure(dir, address)); err != nil {
		s.Close()
		return nil, fmt.Errorf("embedded etcd at %s with data in %s: %w", address, dir, err)
	}
	return s, nil
}

func configure(dir, address string) *embed.Config {
	config := embed.NewConfig()
	config.Name, config.Dir = "freshd", filepath.Join(dir, "etcd")
	config.ListenClientUrls = []url.URL{{Scheme: "http", Host: address}}
	config.AdvertiseClientUrls = config.ListenClientUrls
	// There are no peers, so nothing listens for them. The advertised URL is part of the stored data.
	config.ListenPeerUrls = nil
	config.AdvertisePeerUrls = []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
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

func (s *Server) start(ctx context.Context, config *embed.Config) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the data cannot be opened: %v", p)
		}
	}()
	if s.etcd, err = embed.StartEtcd(config); err != nil {
		return err
	}
	select {
	case <-s.etcd.Server.ReadyNotify():
		return nil
	case err := <-s.etcd.Err():
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Minute):
		return errors.New("not ready after a minute")
	}
}

// Address returns where clients connect.
func (s *Server) Address() string { return s.etcd.Clients[0].Addr().String() }

// Stopped is closed if etcd stops.
func (s *Server) Stopped() <-chan struct{} { return s.etcd.Server.StopNotify() }

// Close stops etcd and frees the folder.
func (s *Server) Close() {
	if s.etcd != nil {
		s.etcd.Close()
	}
	_ = s.lock.Unlock() // it goes with the process in any case
}
