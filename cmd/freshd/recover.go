package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/daemon/group"
)

type recoverResult struct {
	DataDir string `json:"data_dir"`
}

func newRecover() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Make one daemon's data folder a working group again, after most of the others are lost",
		Long: `Drop the other members from a stopped daemon's data folder, and keep all else. Start the daemon as usual
afterwards; the others then join it afresh. It refuses while one of the peers still has a quorum.`,
		Example: "  freshd recover --config /etc/freshd/freshd.yaml",
		Args:    noArguments,
	}
	force := cmd.Flags().Bool("force", false, "go on although some peer cannot be asked")
	config.AddFlags(cmd.Flags(), config.Member)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := config.Load(cmd.Flags(), cmd.InOrStdin())
		if err != nil {
			return err
		}
		if len(c.Group.Peers) == 0 {
			return errors.New("recover needs the group's peers and peer_listen, to make sure that it no longer works; give the daemon's own --config or flags")
		}
		if err := c.Group.Check(); err != nil {
			return err
		}
		if err := group.Recover(cmd.Context(), c.Group, c.DataDir, *force); err != nil {
			return failed(err)
		}
		return emit(cmd, recoverResult{c.DataDir}, func(s *sheet) {
			s.line("%s is now a group of one. Start its daemon, and then the others.", c.DataDir)
		})
	}
	return cmd
}
