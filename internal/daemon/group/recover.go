package group

import (
	"context"
	"fmt"

	"github.com/freshd/freshd/internal/daemon/embedded"
)

// Recover makes a stopped daemon's folder a group of one, with all that it holds.
// It refuses while a peer has a quorum, as there would then be two groups.
func Recover(ctx context.Context, o Options, dir string) error {
	peers, err := newLink(o)
	if err != nil {
		return err
	}
	folder, err := embedded.OpenFolder(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	if !folder.HasMember() {
		return fmt.Errorf("%s holds no data to recover", dir)
	}
	for _, a := range peers.askAll(ctx, 0) {
		if a.Quorum {
			return fmt.Errorf("the group still works at %s, so nothing was changed; start this daemon as usual, or stop the others first", a.peer)
		}
	}
	config := folder.Config("127.0.0.1:0")
	config.ForceNewCluster = true
	etcd, err := embedded.StartAlone(ctx, config)
	if err != nil {
		return fmt.Errorf("embedded etcd with data in %s: %w", dir, err)
	}
	etcd.Close()
	return nil
}
