package group

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/freshd/freshd/internal/daemon/embedded"
	"github.com/freshd/freshd/internal/parse/text"
)

// Recover makes a stopped daemon's folder a group of one, with all that it holds. The others' data gives way to it.
// So it refuses while a peer has a quorum, and unless forced, while it cannot tell that.
func Recover(ctx context.Context, o Options, dir string, force bool) error {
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
	last, err := readEra(folder)
	if err != nil {
		return err
	}
	answers := peers.askAll(ctx, 0)
	if err := checkLost(answers, force); err != nil {
		return err
	}
	if err := dropPeers(ctx, folder); err != nil {
		return fmt.Errorf("embedded etcd with data in %s: %w", dir, err)
	}
	return max(last, latestEra(answers)).next().write(folder)
}

func checkLost(answers []answer, force bool) error {
	if at := slices.IndexFunc(answers, func(a answer) bool { return a.Quorum }); at >= 0 {
		return fmt.Errorf("the group still works at %s, so nothing was changed; start this daemon as usual, or stop the others first", answers[at].peer)
	}
	for _, a := range answers {
		if a.err != nil && !errors.Is(a.err, syscall.ECONNREFUSED) && !force {
			return fmt.Errorf("%s may still be running, since it cannot be asked (%s); if it is lost for good, add --force", a.peer, text.Cause(a.err))
		}
	}
	return nil
}

func dropPeers(ctx context.Context, folder *embedded.Folder) error {
	const anyPort = "127.0.0.1:0"
	etcd, err := embedded.Launch(folder.Config(anyPort))
	if err != nil {
		return err
	}
	own := etcd.Server.Cluster().Member(etcd.Server.MemberID())
	embedded.Halt(etcd)
	// etcd would remove every voter, and could never start again.
	if own == nil || own.IsLearner {
		return errors.New("it had not finished joining, so nothing was changed; recover another member's folder, or a backup")
	}
	config := folder.Config(anyPort)
	config.ForceNewCluster = true
	if etcd, err = embedded.StartAlone(ctx, config); err == nil {
		etcd.Close()
	}
	return err
}
