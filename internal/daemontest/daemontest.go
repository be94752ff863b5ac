// Package daemontest runs a whole daemon inside a test.
package daemontest

import (
	"context"
	"log/slog"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/freshd/freshd/internal/config"
	"github.com/freshd/freshd/internal/daemon"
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
