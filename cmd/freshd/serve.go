package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/daemon"
	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/parse/text"
)

func newServe() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the daemon",
		Long: `Watch the shards in etcd and keep a recommendation for each. With no --endpoints, freshd runs its
own etcd on loopback, which several daemons share under --peers. Any number of daemons may share a prefix: one is active and the rest stand by.

A flag outranks its FRESHD_ variable, which outranks the file. SIGHUP reloads defaults, stability and sources.`,
		Example: `  freshd serve --demo
  freshd serve --endpoints 127.0.0.1:2379
  freshd serve --peers a:23800,b:23800,c:23800 --peer-listen a:23800 --peer-certs certs/a
  freshd serve --config configs/freshd.yaml --check`,
		Args: noArguments,
	}
	demo := cmd.Flags().Bool("demo", false, "show a few moving shards on a temporary embedded etcd")
	check := cmd.Flags().Bool("check", false, "validate the configuration and exit")
	config.AddFlags(cmd.Flags(), config.Etcd, config.Member, config.Daemon, config.Stability)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		defer signal.Stop(hangups)
		load := func() (config.Config, error) { return config.Load(cmd.Flags(), cmd.InOrStdin()) }
		if *demo {
			load = func() (config.Config, error) { return loadForDemo(cmd) }
		}
		c, err := load()
		if err == nil {
			err = daemon.Check(c)
		}
		if err != nil {
			return err
		}
		if *check {
			if c.Blank {
				warn(cmd, []string{"The configuration is empty. A start takes that for the defaults, but a reload refuses it as half-written; write {} if it is meant."})
			}
			return emit(cmd, checkResult{true, len(c.Sources)}, func(s *sheet) { s.line("The configuration is valid, with %s.", text.Plural(len(c.Sources), "source")) })
		}
		ctx, stop := untilStopped(cmd)
		defer stop()
		return failed(serve(ctx, cmd, c, *demo, hangups, load))
	}
	return cmd
}

type checkResult struct {
	Valid   bool `json:"valid"`
	Sources int  `json:"sources"`
}

func serve(ctx context.Context, cmd *cobra.Command, c config.Config, demo bool, hangups <-chan os.Signal, load func() (config.Config, error)) (err error) {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options))
	if c.LogJSON || wantsJSON(cmd) {
		log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options))
	}
	if demo {
		if c.DataDir, err = os.MkdirTemp("", "freshd-demo-"); err != nil {
			return err
		}
		defer os.RemoveAll(c.DataDir)
	}
	d, err := daemon.Open(ctx, c, log, buildVersion())
	if errors.Is(err, context.Canceled) {
		return nil // stopped while starting
	} else if err != nil {
		return err
	}
	defer d.Close()

	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	helpers.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangups:
				d.Reload(load)
			}
		}
	})
	if demo {
		helpers.Go(func() {
			defer stop()
			runDemo(ctx, cmd, d, log)
		})
	}
	return d.Run(ctx)
}
