package main

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/freshd/freshd/internal/testbed"
)

func TestDemoPrintsAdviceAndLeavesNothing(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	d := startDaemon(t, "--demo", "--embedded-listen", "127.0.0.1:0")
	d.logs("replicas 20   leaders 5  read size 5")
	d.logs("replicas 50   leaders 2  read size 8")
	code := d.Stop(syscall.SIGTERM)
	if left, _ := os.ReadDir(temporary); code != 0 || len(left) > 0 {
		t.Errorf("exit code %d, and %v is left", code, left)
	}
}

func TestSIGHUPReloadsAndABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	etcd := testbed.Embedded(t)
	path := configFile(t, "defaults: {target: {mean_age: 120ms}}\nstability: {settle: 1h}")
	d := startDaemon(t, "--endpoints", etcd.Address, "--config", path)
	reload := func(contents string) {
		testbed.WriteFile(t, filepath.Dir(path), filepath.Base(path), contents)
		d.Signal(syscall.SIGHUP)
	}
	etcd.Set("shards/a/spec", "{commit: {speedup: 100}, delay: {kind: exponential, mean: 1s}}", "shards/a/replicas", "200")
	etcd.Await("a", "ok n=200 l=1 r=10")

	reload("defaults: {target: {mean_age: 9}}")
	d.logs("needs a unit")
	reload("")
	d.logs("the configuration is empty")
	d.await("/metrics", http.StatusOK, "freshd_config_last_reload_successful 0")
	etcd.Set("shards/a/replicas", "50")
	etcd.Await("a", "ok n=50 l=1 r=10")

	reload("defaults: {target: {mean_age: 120ms}}\nstability: {settle: 0s}")
	etcd.Await("a", "ok n=50 l=2 r=8")
	reload("defaults: {target: {mean_age: 2s}}")
	etcd.Await("a", "ok n=50 l=50 r=1")
}

func TestADaemonWaitsForEtcdAndSaysWhere(t *testing.T) {
	t.Parallel()
	etcd := testbed.Embedded(t)
	link := testbed.NewLink(t, etcd.Address, nil)
	link.Cut(true)
	d := startDaemon(t, "--endpoints", link.Address)
	d.logs("cannot reach etcd at " + link.Address)
	d.await("/readyz", http.StatusServiceUnavailable, link.Address)
	d.await("/api/v1/shards", http.StatusServiceUnavailable)
	d.await("/healthz", http.StatusOK)
	link.Cut(false)
	d.active()
}

func TestGetWatchShowsStoredTextAsText(t *testing.T) {
	t.Parallel()
	etcd := testbed.Embedded(t)
	etcd.Set("recommendations/a", `{"version": 1, "status": "invalid", "reason": "\u001b[2Jgone"}`)
	watcher := served{Process: testbed.Start(t, "freshd", "get", "--watch", "--endpoints", etcd.Address), t: t}
	watcher.logs(`\x1b[2Jgone`)
	watcher.logs("no daemon is running")
	etcd.Remove("recommendations/")
	watcher.logs("deleted")
	if code := watcher.Stop(syscall.SIGINT); code != 0 || strings.Contains(watcher.Output(), "\x1b") {
		t.Errorf("exit code %d after %q", code, watcher.Output())
	}
}

// What users stored must open in every later release, so the archive never changes.
func TestVersion1DataFolderOpensWhole(t *testing.T) {
	t.Parallel()
	dir, address := t.TempDir(), testbed.Address(t)
	unpack(t, "testdata/data_v1.tar.gz", dir)
	startDaemon(t, "--data-dir", dir, "--embedded-listen", address, "--config", "testdata/config_v1.yaml").active()
	etcd := testbed.Dial(t, clientv3.Config{Endpoints: []string{address}})
	// The read size of 10 is held from when the shard was larger: it shows that the stored advice was taken up.
	if rec := etcd.Await("orders", "ok n=50 l=1 r=10"); rec.Pending == nil || rec.Applied == nil || len(etcd.All("shards/orders/")) != 6 {
		t.Errorf("got %+v from %v", rec, etcd.All("shards/"))
	}
	etcd.Set("shards/orders/replicas", "51")
	etcd.Await("orders", "ok n=51 l=1 r=10")
}

func unpack(t *testing.T, path, dir string) {
	file, err := os.Open(path)
	testbed.Check(t, err)
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	testbed.Check(t, err)
	for archive := tar.NewReader(unzipped); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		testbed.Check(t, err)
		if header.Typeflag == tar.TypeDir {
			testbed.Check(t, os.MkdirAll(filepath.Join(dir, header.Name), 0o700))
			continue
		}
		data, err := io.ReadAll(archive)
		testbed.Check(t, err)
		testbed.WriteFile(t, dir, header.Name, string(data))
	}
}
