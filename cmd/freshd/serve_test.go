package main

import (
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

func TestDemoPrintsAdviceAndLeavesNothing(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	d := daemontest.Serve(t, "--demo", "--embedded-listen", "127.0.0.1:0")
	d.Logs("replicas 20   leaders 5  read size 5")
	d.Logs("replicas 50   leaders 2  read size 8")
	d.Await("/api/v1/shards/invoices", http.StatusOK, `"weight":100`, `"delivered":{`)
	code := d.Stop(syscall.SIGTERM)
	if left, _ := os.ReadDir(temporary); code != 0 || len(left) > 0 {
		t.Errorf("exit code %d, and %v is left", code, left)
	}
}

func TestGetWatchShowsStoredTextAsText(t *testing.T) {
	t.Parallel()
	etcd := testbed.Embedded(t)
	etcd.Set("recommendations/a", `{"version": 1, "status": "invalid", "reason": "\u001b[2Jgone"}`)
	watcher := daemontest.Served{Process: testbed.Start(t, "freshd", "get", "--watch", "--endpoints", etcd.Address), T: t}
	watcher.Logs(`\x1b[2Jgone`)
	watcher.Logs("no daemon is running")
	etcd.Remove("recommendations/")
	watcher.Logs("deleted")
	if code := watcher.Stop(syscall.SIGINT); code != 0 || strings.Contains(watcher.Output(), "\x1b") {
		t.Errorf("exit code %d after %q", code, watcher.Output())
	}
}
