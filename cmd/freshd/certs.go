package main

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/daemon/group"
	"github.com/freshd/freshd/internal/daemon/group/certs"
	"github.com/freshd/freshd/internal/parse/text"
)

type certsResult struct {
	Hosts []certs.Host `json:"hosts"`
}

func newCerts() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "certs HOST...",
		Short: "Make the certificates by which the daemons of a group know each other",
		Long: `Make an authority, and a folder for each host. Name each host as --peers does, with or without its port.
Copy a host's folder to it, and give that as --peer-certs. To add a host, run this again with the same --dir.`,
		Example: "  freshd certs freshd0 freshd1 freshd2",
	}
	dir := cmd.Flags().String("dir", "freshd-certs", "`folder` in which to keep the authority and the hosts' folders")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		names, err := hostNames(args)
		if err != nil {
			return err
		}
		hosts, err := certs.Make(*dir, names)
		if err != nil {
			return failed(err)
		}
		return emit(cmd, certsResult{hosts}, func(s *sheet) {
			for _, host := range hosts {
				if host.Made {
					s.line("%s: made %s", host.Name, host.Folder)
				} else {
					s.line("%s: kept %s", host.Name, host.Folder)
				}
			}
			s.paragraph("Copy each folder to its host, and give it as peer_certs. Keep " + filepath.Join(*dir, certs.AuthorityKeyFile) + " safe: whoever has it can join the group.")
		})
	}
	return cmd
}

// hostNames takes hosts or peers, in lists or one by one.
func hostNames(args []string) (names []string, err error) {
	for _, item := range strings.Fields(strings.ReplaceAll(strings.Join(args, " "), ",", " ")) {
		peer, err := group.ParsePeer(item)
		if err != nil {
			peer, err = group.ParsePeer(net.JoinHostPort(item, "1"))
		}
		if err != nil {
			return nil, fmt.Errorf("%s is not a host's name or address", text.Quote(item))
		}
		if name, _, _ := net.SplitHostPort(peer); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return nil, errors.New("certs takes the names of the group's hosts; see freshd certs --help")
	}
	return names, nil
}
