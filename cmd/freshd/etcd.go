package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// withEtcd runs a command's work against the etcd that the settings name, or
// else against the embedded one's address.
func withEtcd(cmd *cobra.Command, work func(*watch.Conn) error) error {
	c, err := config.Load(cmd.Flags(), cmd.InOrStdin())
	if err != nil {
		return err
	}
	isEmbedded := len(c.Etcd.Endpoints) == 0
	if isEmbedded {
		c.Etcd.Endpoints = []string{c.EmbeddedListen}
	}
	conn, err := watch.Connect(c.Etcd)
	if err != nil {
		return err
	}
	defer conn.Close()
	switch err = work(conn); {
	case !isEmbedded:
	case errors.Is(err, rpctypes.ErrNoLeader), len(c.Group.Peers) > 0 && errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("%w; this host's daemon has stopped or has no working group, and its log says which", err)
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("%w; start freshd serve, or give --endpoints", err)
	}
	return failed(err)
}

func shardArgument(cmd *cobra.Command, args []string) error {
	if err := oneArgument("shard name")(cmd, args); err != nil {
		return err
	}
	return watch.CheckName(args[0])
}

func completeShard(cmd *cobra.Command, args []string, typed string) (names []string, _ cobra.ShellCompDirective) {
	if len(args) == 0 {
		ctx, cancel := context.WithTimeout(cmd.Context(), time.Second)
		defer cancel()
		_ = withEtcd(cmd, func(conn *watch.Conn) error { // with etcd away there is simply nothing to offer
			return conn.List(ctx, conn.Keys().Recommendation(typed), func(key, _ string) {
				if name := strings.TrimPrefix(key, conn.Keys().Recommendation("")); watch.CheckName(name) == nil {
					names = append(names, name)
				}
			})
		})
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// fetchShard returns a shard's recommendation, and the keys of its sources.
func fetchShard(ctx context.Context, conn *watch.Conn, name string) (rec policy.Recommendation, sources watch.Shard, err error) {
	folder := conn.Keys().Input(name, "")
	// A get straight after a first set should not lose a race with the daemon.
	for deadline := time.Now().Add(2 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		document, found, err := conn.Get(ctx, conn.Keys().Recommendation(name))
		if err != nil {
			return rec, sources, err
		}
		var stored watch.Shard
		listed := folder
		if found {
			listed += watch.Sources + "/"
		}
		err = conn.List(ctx, listed, func(key, value string) {
			stored.Inputs = append(stored.Inputs, watch.Input{Key: strings.TrimPrefix(key, folder), Value: value})
		})
		switch parts := inputs.Parts(stored); {
		case found: // a user who may read only recommendations still gets it
			return wording.Read(name, document), stored, nil
		case err != nil:
			return rec, stored, err
		case len(parts) > 0:
			return rec, stored, fmt.Errorf("%s is a cluster; name one of its shards: %s", name, text.ClipTo(strings.Join(parts, ", "), 1000))
		case !stored.HasInputs():
			return rec, stored, fmt.Errorf("there is no shard %s under %s", name, conn.Keys().Prefix())
		case time.Now().After(deadline):
			return rec, stored, fmt.Errorf("shard %s has inputs but no recommendation; is freshd serve running on %s?", name, conn.Keys().Prefix())
		}
	}
}
