package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/daemon"
	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/source/madeup"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

const demoStep = 2 * time.Second

// demoShards each go round their own values, one a step.
var demoShards = []struct {
	name, spec string
	key        string
	values     []int
	replicas   int
	// render, if set, makes the key's value from the number.
	render func(int) string
}{
	{
		name: "orders", key: watch.Replicas, values: []int{20, 50, 200, 200, 50, 50, 50, 20, 20, 20, 20},
		spec: "target: {mean_age: 120ms}\ncommit: {speedup: 100}\ndelay: {kind: exponential, mean: 1s}\n",
	},
	{
		name: "carts", key: watch.Demand, values: []int{9000, 12000, 12000, 26000, 14000, 9000, 9000, 9000, 9000}, replicas: 18,
		spec: "target: {mean_age: 20ms}\ncommit: {per_leader: 2ms}\ndelay: {kind: lognormal, median: 25ms, sigma: 0.9}\nfollowers: stream\ncapacity: {reads_per_node: 5000}\nsizing: {}\n",
	},
	{
		name: "profiles", key: watch.Replicas, values: []int{4, 4, 6, 6, 6, 9, 9, 6},
		spec: "target: {mean_age: 15ms}\ncommit: {fixed: 2ms}\nwrite_interval: 10ms\ndelay: {kind: exponential, mean: 12ms, shift: 8ms}\nfollowers: stream\nbounds: {max_read_size: 2}\n",
	},
	{
		name: "sessions", key: watch.Measured, values: []int{14, 14, 60, 300, 300, 300, 600, 600, 14, 14, 14}, replicas: 4, render: demoMeasurement,
		spec: "target: {mean_lag: 50ms}\nrouting: {}\n",
	},
}

// demoProbed are the shards whose made-up stores a real probe watches.
var demoProbed = []struct {
	name, spec string
	shape      madeup.Shape
}{
	{"invoices", "target: {mean_lag: 20ms, tail: {quantile: 0.99, lag: 250ms}}\nrouting: {}\n", madeup.Stalling},
	{"payments", "target: {tail: {quantile: 0.99, lag: 0s}}\nsynchronous: {max_commit: 25ms}\nrouting: {}\n", madeup.Synchronous},
}

// demoMeasurement is what a probe would write if the last of three replicas lagged by so many milliseconds.
func demoMeasurement(lag int) string {
	return fmt.Sprintf(`{at: %s, commit: {fixed: 1ms}, write_interval: 20ms, followers: stream,
delay: {kind: rounds, seconds: [[0.004, 0.009, %[2]g], [0.008, 0.013, %[2]g]]},
servers: [{name: "db0:5432", primary: true},
  {name: "db1:5432", delay: {kind: samples, seconds: [0.004, 0.008]}},
  {name: "db2:5432", delay: {kind: samples, seconds: [0.009, 0.013]}},
  {name: "db3:5432", delay: {kind: samples, seconds: [%[2]g]}, lag: %[2]gs}]}`, time.Now().Format(time.RFC3339), float64(lag)/1000)
}

// loadForDemo is config.Load with defaults that suit a short visit.
func loadForDemo(cmd *cobra.Command) (config.Config, error) {
	defaults := map[string]string{"settle": "3s", "log_level": "error"}
	for _, name := range []string{"listen", "embedded_listen"} {
		// The demo should run even beside another freshd.
		if listener, err := net.Listen("tcp", config.Default(name)); err != nil {
			defaults[name] = "127.0.0.1:0"
		} else if err := listener.Close(); err != nil {
			return config.Config{}, err
		}
	}
	c, err := config.LoadOver(defaults, cmd.Flags(), cmd.InOrStdin())
	if err == nil && (len(c.Etcd.Endpoints)+len(c.Group.Peers) > 0 || cmd.Flags().Changed("data-dir")) {
		err = errors.New("--demo writes made-up shards to a temporary etcd of its own, so it takes no endpoints or data folder, and no peers")
	}
	for _, s := range demoProbed {
		c.Sources = append(c.Sources, madeup.Source(s.name, s.shape))
	}
	return c, err
}

// runDemo moves the inputs in etcd, and prints what it reads back from there.
func runDemo(ctx context.Context, cmd *cobra.Command, d *daemon.Daemon, log *slog.Logger) {
	cmd.PrintErrf("Six made-up shards grow, shrink, get busy, lag, stall and wait for replicas. Each line is a recommendation read back from etcd.\n"+
		"Dashboard: http://%s   etcd: %s   Ctrl-C stops.\n\n", d.Address(), d.EtcdAddress())
	var moving sync.WaitGroup
	defer moving.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	moving.Go(func() {
		for step := 0; ctx.Err() == nil; step++ {
			if _, err := d.Conn().Write(ctx, demoWrites(d.Conn().Keys(), step)...); err != nil && ctx.Err() == nil {
				log.Error("demo", "error", err)
			}
			wait.For(ctx, demoStep)
		}
	})
	if err := printChanges(ctx, cmd, d.Conn(), ""); err != nil && ctx.Err() == nil {
		log.Error("demo", "error", err)
	}
}

func demoWrites(keys watch.Keys, step int) (writes []watch.Write) {
	for _, s := range demoProbed {
		if step == 0 {
			writes = append(writes, watch.Write{Key: keys.Input(s.name, watch.Spec), Value: s.spec})
		}
	}
	for _, s := range demoShards {
		put := func(key, value string) {
			writes = append(writes, watch.Write{Key: keys.Input(s.name, key), Value: value})
		}
		if value := s.values[step%len(s.values)]; s.render != nil {
			put(s.key, s.render(value))
		} else {
			put(s.key, strconv.Itoa(value))
		}
		if step == 0 {
			if put(watch.Spec, s.spec); s.replicas > 0 {
				put(watch.Replicas, strconv.Itoa(s.replicas))
			}
		}
	}
	return writes
}
