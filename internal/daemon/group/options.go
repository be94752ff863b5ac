// Package group makes several daemons one etcd cluster. etcd does the consensus. This package
// decides only whether a folder founds the cluster or joins it, and has the members admit a newcomer.
package group

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"go.etcd.io/etcd/client/pkg/v3/transport"

	"github.com/freshd/freshd/internal/daemon/embedded"
	"github.com/freshd/freshd/internal/daemon/group/certs"
	"github.com/freshd/freshd/internal/parse/text"
)

// mostPeers is the largest cluster that etcd's makers advise.
const mostPeers = 7

// Options describe one daemon's place in a group. With no Peers there is none.
type Options struct {
	// Peers holds every daemon's address, sorted.
	Peers []string
	// Listen is where this one answers them, and Advertise its entry in Peers if that differs.
	Listen, Advertise string
	// Certs is the folder of its certificates, or empty.
	Certs string
}

var hostName = regexp.MustCompile(`^[a-z0-9_]([a-z0-9_.-]*[a-z0-9_])?$`)

// ParsePeer returns a HOST:PORT in the one form by which daemons compare it.
func ParsePeer(address string) (string, error) {
	host, port, err := net.SplitHostPort(strings.ToLower(address))
	number, portErr := text.Count(port, 1, 65535)
	ip := net.ParseIP(host)
	switch {
	case err != nil || portErr != nil || ip == nil && !hostName.MatchString(host):
		return "", fmt.Errorf("%s is not HOST:PORT, such as freshd0:23800", text.Quote(address))
	case ip.IsUnspecified():
		return "", fmt.Errorf("%s is no address at which another daemon could find this one", text.Quote(address))
	}
	return net.JoinHostPort(host, fmt.Sprint(number)), nil
}

// ParsePeers reads a list with commas or spaces.
func ParsePeers(list string) (peers []string, err error) {
	for _, item := range strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' }) {
		peer, err := ParsePeer(item)
		if err != nil {
			return nil, err
		}
		if slices.Contains(peers, peer) {
			return nil, fmt.Errorf("%s is listed twice", peer)
		}
		peers = append(peers, peer)
	}
	if len(peers) > mostPeers {
		return nil, fmt.Errorf("a group has at most %d daemons; for more, run your own etcd", mostPeers)
	}
	slices.Sort(peers)
	return peers, nil
}

// Own returns this daemon's entry in Peers, or nothing.
func (o Options) Own() string {
	own, _ := ParsePeer(cmp.Or(o.Advertise, o.Listen))
	return own
}

func (o Options) others() []string {
	return slices.DeleteFunc(slices.Clone(o.Peers), func(peer string) bool { return peer == o.Own() })
}

// Check finds what is wrong with the options and their files, without reaching any peer.
func (o Options) Check() error {
	addresses := append([]string{o.Listen}, o.Peers...)
	switch {
	case len(o.Peers) == 0 && o.Listen+o.Advertise+o.Certs != "":
		return errors.New("peer_listen, peer_advertise and peer_certs are for a group, but no peers are given")
	case len(o.Peers) == 0:
		return nil
	case o.Listen == "":
		return errors.New("peers needs peer_listen: this daemon's own address among them")
	case !slices.Contains(o.Peers, o.Own()):
		return fmt.Errorf("peers does not list this daemon, %s; add it, or name its entry in peer_advertise", text.Quote(cmp.Or(o.Advertise, o.Listen)))
	case o.Certs != "":
		host, _, _ := net.SplitHostPort(o.Own())
		if err := certs.Check(o.Certs, host); err != nil {
			return fmt.Errorf("peer_certs: %w", err)
		}
		return nil
	case slices.ContainsFunc(addresses, func(address string) bool { return !embedded.IsLoopback(address) }):
		return errors.New("peers that are not on loopback need TLS; run freshd certs, and give this host's folder as peer_certs")
	}
	return nil
}

func (o Options) url(peer string) url.URL {
	if o.Certs == "" {
		return url.URL{Scheme: "http", Host: peer}
	}
	return url.URL{Scheme: "https", Host: peer}
}

func (o Options) urlText(peer string) string { return new(o.url(peer)).String() }

// peerOf returns the entry in Peers that a member's URLs stand for.
func peerOf(urls []string) string {
	_, peer, _ := strings.Cut(strings.Join(urls, ","), "://")
	return peer
}

func (o Options) tls() transport.TLSInfo {
	if o.Certs == "" {
		return transport.TLSInfo{}
	}
	return transport.TLSInfo{
		TrustedCAFile:  filepath.Join(o.Certs, certs.AuthorityFile),
		CertFile:       filepath.Join(o.Certs, certs.CertFile),
		KeyFile:        filepath.Join(o.Certs, certs.KeyFile),
		ClientCertAuth: true,
		// The authority signs only peers, and one may call from behind a translated address.
		SkipClientSANVerify: true,
	}
}
