package group_test

import (
	"crypto/tls"
	"crypto/x509"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/freshd/freshd/internal/daemon/group/certs"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

func TestMain(m *testing.M) { daemontest.Main(m, nil) }

// freshd runs a command, and returns all that it printed and its exit code.
func freshd(t *testing.T, args ...string) (string, int) {
	p := testbed.Start(t, daemontest.Program(t), args...)
	code := p.Stop(0)
	return p.Output(), code
}

func expectCommand(t *testing.T, wantCode int, want string, args ...string) {
	t.Helper()
	if output, code := freshd(t, args...); code != wantCode || !strings.Contains(output, want) {
		t.Fatalf("%v ended with %d, want %d and %q: %s", args, code, wantCode, want, output)
	}
}

const spec = "{target: {mean_age: 120ms}, commit: {speedup: 100}, delay: {kind: exponential, mean: 1s}}"

// newFilled returns a whole group that holds one shard.
func newFilled(t *testing.T, flags ...string) *daemontest.Group {
	g := daemontest.NewGroup(t, 3, flags...)
	g.Start(g.Members...)
	g.AwaitWhole()
	g.Members[0].Etcd.Set("shards/a/spec", spec, "shards/a/replicas", "200")
	expectData(g)
	return g
}

func expectData(g *daemontest.Group) {
	g.AwaitWhole()
	for _, m := range g.Members {
		m.Etcd.Await("a", "ok n=200 l=1 r=10")
	}
}

func TestTwoEmptyFoldersBesideALiveMemberStartNoSecondGroup(t *testing.T) {
	t.Parallel()
	g := newFilled(t)
	// The one that would found a group is among the empty ones.
	slices.SortFunc(g.Members, func(a, b *daemontest.Member) int { return strings.Compare(a.Peer, b.Peer) })
	wiped, survivor := g.Members[:2], g.Members[2]
	survivor.Freeze(true)
	for _, m := range wiped {
		m.Wipe()
	}
	g.Start(wiped...)
	for _, m := range wiped {
		m.Await("/readyz", http.StatusServiceUnavailable, "there is no answer from "+survivor.Peer)
	}
	survivor.Freeze(false)
	for _, m := range wiped {
		m.Logs("will not start a second one")
		m.Await("/readyz", http.StatusServiceUnavailable, "freshd recover")
		m.Await("/healthz", http.StatusOK)
	}

	recovery := append([]string{"recover"}, g.PeerFlags(survivor)...)
	expectCommand(t, 1, "in use by another freshd", recovery...)
	survivor.Stop(syscall.SIGTERM)
	expectCommand(t, 1, "the folder is a group's", "serve", "--data-dir", survivor.Dir, "--embedded-listen", survivor.Etcd.Address, "--listen", survivor.Listen())
	expectCommand(t, 0, "is now a group of one", recovery...)
	g.Start(survivor)
	expectData(g)
}

func TestABackupTakesThePlaceOfTheGroup(t *testing.T) {
	t.Parallel()
	g := newFilled(t)
	first, backup := g.Members[0], filepath.Join(t.TempDir(), "backup")
	first.Stop(syscall.SIGTERM)
	testbed.Check(t, os.CopyFS(backup, os.DirFS(first.Dir)))
	g.Start(first)
	g.AwaitWhole()
	// The backup knows nothing of the members that these two become.
	for _, m := range g.Members[1:] {
		m.Wipe()
		g.Start(m)
		g.AwaitWhole()
	}
	first.Etcd.Set("shards/a/replicas", "50")

	first.Wipe()
	first.Dir = backup
	recovery := append([]string{"recover"}, g.PeerFlags(first)...)
	g.Members[1].Etcd.Await("a", "n=50")
	expectCommand(t, 1, "the group still works", recovery...)
	for _, m := range g.Members[1:] {
		m.Freeze(true)
	}
	expectCommand(t, 1, "may still be running", recovery...)
	expectCommand(t, 0, "is now a group of one", append(recovery, "--force")...)
	// These two have a quorum of their own.
	for _, m := range g.Members[1:] {
		m.Freeze(false)
	}
	g.Start(first)
	for _, m := range g.Members[1:] {
		m.Logs("set aside")
		if kept, _ := filepath.Glob(filepath.Join(m.Dir, "etcd-until-*", "member", "snap", "db")); len(kept) != 1 {
			t.Errorf("its old data is at %v", kept)
		}
	}
	expectData(g)
}

func TestAHostIsReplacedUnderAnotherAddress(t *testing.T) {
	t.Parallel()
	g := newFilled(t)
	lost := g.Members[2]
	lost.Wipe()
	testbed.Until(t, "get shows it as down", func() bool {
		output, _ := freshd(t, "get", "--embedded-listen", g.Members[0].Etcd.Address)
		return regexp.MustCompile(lost.Peer + ` +down`).MatchString(output)
	})
	g.Members[0].Await("/", http.StatusOK, lost.Peer, `class="status down"`)
	g.Members[2] = g.NewMember()
	g.Start(g.Members[2])
	g.Members[2].Logs("restart it with the new list")
	for _, m := range g.Members[:2] {
		if code := m.Stop(syscall.SIGTERM); code != 0 {
			t.Errorf("it ended with %d: %s", code, m.Output())
		}
		g.Start(m)
		m.Ready()
	}
	expectData(g)
}

func TestAPeerWithNoValidCertificateIsRefused(t *testing.T) {
	t.Parallel()
	ours, theirs := t.TempDir(), t.TempDir()
	for _, dir := range []string{ours, theirs} {
		expectCommand(t, 0, "127.0.0.1: made", "certs", "--dir", dir, "127.0.0.1:23800")
	}
	expectCommand(t, 0, "127.0.0.1: kept", "certs", "--dir", ours, "127.0.0.1,Other.Host")
	own, foreign := filepath.Join(ours, "127.0.0.1"), filepath.Join(theirs, "127.0.0.1")
	g := newFilled(t, "--peer-certs", own)

	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM([]byte(testbed.ReadFile(t, filepath.Join(own, certs.AuthorityFile))))
	for folder, isLetIn := range map[string]bool{own: true, foreign: false, "": false} {
		config := &tls.Config{RootCAs: trusted}
		if folder != "" {
			pair, err := tls.LoadX509KeyPair(filepath.Join(folder, certs.CertFile), filepath.Join(folder, certs.KeyFile))
			testbed.Check(t, err)
			config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
		}
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: config}}
		response, err := client.Get("https://" + g.Members[0].Peer + "/members")
		if err == nil {
			testbed.Check(t, response.Body.Close())
		}
		if isLetIn != (err == nil) {
			t.Errorf("with the certificate in %q: %v", folder, err)
		}
	}

	stranger := g.Members[2]
	stranger.Wipe()
	g.Flags = []string{"--peer-certs", foreign}
	g.Start(stranger)
	stranger.Await("/readyz", http.StatusServiceUnavailable, "certificate signed by unknown authority")
	stranger.Stop(syscall.SIGTERM)
	expectCommand(t, 2, "will not do for 127.0.0.1", slices.Concat([]string{"serve", "--peer-certs", filepath.Join(ours, "other.host")}, g.PeerFlags(stranger))...)
	g.Flags = []string{"--peer-certs", own}
	g.Start(stranger)
	expectData(g)
}

// fillAlone has a program run as a lone daemon on a member's folder, and returns the inputs that it leaves.
func fillAlone(t *testing.T, program string, m *daemontest.Member) map[string]string {
	lone := testbed.Start(t, program, "serve", "--data-dir", m.Dir, "--embedded-listen", m.Etcd.Address, "--listen", m.Listen())
	m.Etcd.Set("shards/a/spec", spec, "shards/a/replicas", "200", "shards/a/drained/db1:5432", "yes")
	m.Etcd.Await("a", "ok n=200")
	stored := m.Etcd.All("shards/")
	lone.Stop(syscall.SIGTERM)
	return stored
}

func TestALoneDaemonsFolderOfEachReleaseBecomesAGroups(t *testing.T) {
	t.Parallel()
	for _, release := range []string{"b0f0e46", "d28c2da", "c2906c2", "6046c17", "this"} {
		t.Run(release, func(t *testing.T) {
			t.Parallel()
			program := daemontest.Program(t)
			if release != "this" {
				program = testbed.NeedIn(t, "RELEASES_BIN", "freshd-"+release)
			}
			g := daemontest.NewGroup(t, 3)
			first := g.Members[0]
			stored := fillAlone(t, program, first)
			g.Start(first)
			first.Active() // it does not wait for the others
			g.Start(g.Members[1:]...)
			expectData(g)
			first.Wipe()
			if got := g.Members[2].Etcd.All("shards/"); !maps.Equal(got, stored) {
				t.Errorf("got %v, want %v", got, stored)
			}
		})
	}
}

func TestTwoLoneDaemonsFoldersAreNotJoined(t *testing.T) {
	t.Parallel()
	g := daemontest.NewGroup(t, 3)
	first, second := g.Members[0], g.Members[1]
	fillAlone(t, daemontest.Program(t), first)
	fillAlone(t, daemontest.Program(t), second)
	g.Start(first)
	first.Ready()
	g.Start(second)
	if code := second.Stop(0); code != 1 || !strings.Contains(second.Output(), "has data too") {
		t.Errorf("it ended with %d: %s", code, second.Output())
	}
	first.Freeze(true)
	g.Start(second)
	second.Ready()
	first.Freeze(false)
	second.Logs("has data of another origin")
}
