// Package daemontest runs a whole daemon inside a test.
package daemontest

import (
	"context"
	"log/slog"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/freshd/freshd/internal/daemon"
	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/testbed"
)

// Start runs a daemon with the given config file until the test ends or stop
// is called. It fails the test if a store's password reaches the log.
func Start(t *testing.T, endpoints, file string) (stop func()) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	config.AddFlags(flags, config.Etcd, config.Daemon)
	testbed.Check(t, flags.Parse([]string{"--config", "-", "--endpoints", endpoints, "--listen", "127.0.0.1:0"}))
	c, err := config.Load(flags, strings.NewReader(file))
	testbed.Check(t, err)
	var log strings.Builder // the handler serialises its writes
	d, err := daemon.Open(t.Context(), c, slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})), "test")
	testbed.Check(t, err)
	return testbed.Background(t, func(ctx context.Context) {
		defer d.Close()
		if err := d.Run(ctx); err != nil || strings.Contains(log.String(), testbed.Password) {
			t.Errorf("the daemon ended with %v, and must log no secret", err)
		}
		if t.Failed() {
			t.Log(log.String())
		}
	})
}

// Sources runs sources, and at the end checks that no secret was ever stored.
func Sources(t *testing.T, etcd *testbed.Etcd, sources ...string) (stop func()) {
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
		defer cancel()
		end, err := etcd.Put(ctx, "/freshd/end", "")
		testbed.Check(t, err)
		for history := range etcd.Watch(ctx, "/freshd/", clientv3.WithPrefix(), clientv3.WithRev(1)) {
			for _, e := range history.Events {
				if strings.Contains(string(e.Kv.Value), testbed.Password) {
					t.Errorf("%s held the password", e.Kv.Key)
				}
				if e.Kv.ModRevision == end.Header.Revision {
					return
				}
			}
		}
	})
	return Start(t, etcd.Address,
		"stability: {settle: 0s, max_input_age: 3s}\ndefaults: {target: {mean_age: 1s}}\nsources: ["+strings.Join(sources, ", ")+"]")
}

// Routing is the part of a config file that asks for weights, with a target that a busy machine meets.
const Routing = "stability: {settle: 0s}\ndefaults: {target: {mean_lag: 200ms}, routing: {}}"

// Routes runs one source under Routing.
func Routes(t *testing.T, etcd *testbed.Etcd, source string) (stop func()) {
	return Start(t, etcd.Address, Routing+"\nsources: ["+source+"]")
}
