package daemon_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/policy"
)

const sizedSpec = `{target: {mean_lag: 50ms}, commit: {fixed: 1ms}, followers: stream, routing: {}, servers: [{name: p, primary: true}, {name: r, lag: 1ms}],
  capacity: {reads_per_node: 1000}, sizing: {}}`

// pastDemand returns a stored history of so many days, between 1,000 and 3,000 reads a second.
func pastDemand(days int) string {
	past := &demand.History{}
	for at := time.Now().Add(-time.Duration(days) * 24 * time.Hour); time.Until(at) < -demand.Step; at = at.Add(demand.Step) {
		past.Observe(float64(1000+at.Unix()%86400/44), at)
	}
	return demand.Stored{History: past}.Encode()
}

func TestTheHistoryOfDemandOutlivesATakeoverAndALapse(t *testing.T) {
	t.Parallel()
	etcd := testbed.Embedded(t)
	etcd.Set("history/a/demand", pastDemand(5), "shards/a/spec", sizedSpec, "shards/a/replicas", "2", "shards/a/demand", "500",
		"shards/plain/spec", testbed.PaperSpec, "shards/plain/replicas", "9", "shards/plain/demand", "500")
	restsOnHistory := func(rec policy.Recommendation) bool {
		return rec.Sizing != nil && strings.Contains(rec.Sizing.Reason, "rests on 5 days")
	}
	first := daemontest.Serve(t, "--endpoints", etcd.Address).Active()
	second := daemontest.Serve(t, "--endpoints", etcd.Address).Ready()
	etcd.AwaitThat("a", restsOnHistory)
	testbed.Until(t, "the present is in the history", func() bool { return etcd.Writes("history/a/demand") == 2 })

	first.Stop(syscall.SIGTERM)
	second.Active()
	etcd.Set("shards/a/demand", "8000")
	etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return restsOnHistory(rec) && rec.Sizing.Replicas >= 12 })
	testbed.Until(t, "the surge is in the history", func() bool {
		stored, _ := demand.Parse(etcd.All("history/")["a/demand"])
		return stored.History.Latest() == 8000
	})
	if writes, keys := etcd.Writes("history/a/demand"), len(etcd.All("history/")); writes != 3 || keys != 1 {
		t.Errorf("with one surge it was written %d times within five minutes, and there are %d histories", writes-1, keys)
	}
	etcd.Remove("shards/a/")
	testbed.Until(t, "the shard is gone", func() bool { return etcd.All("recommendations/")["a"] == "" })
	time.Sleep(time.Second)
	etcd.Set("shards/a/spec", sizedSpec, "shards/a/replicas", "2", "shards/a/demand", "500")
	etcd.AwaitThat("a", restsOnHistory)
}

func TestAHistoryThatNothingHasUsedForAWeekIsDeleted(t *testing.T) {
	t.Parallel()
	etcd := testbed.Embedded(t)
	dated := func(days int) string {
		return `{"written":"` + time.Now().AddDate(0, 0, -days).Format(time.RFC3339) + `"}`
	}
	etcd.Set("history/gone/recent", dated(8), "history/gone/older", "{}", "history/gone/demand", dated(8), "history/lapsed/recent", dated(6), "history/lapsed/demand", dated(6),
		"history/unsized/demand", dated(8), "history/unsized/recent", dated(8), "shards/unsized/spec", testbed.PaperSpec, "history/imported/demand", pastDemand(1))
	daemontest.Serve(t, "--endpoints", etcd.Address)
	testbed.Eventually(t, func() error {
		if got := fmt.Sprint(slices.Sorted(maps.Keys(etcd.All("history/")))); got != "[imported/demand lapsed/demand lapsed/recent unsized/recent]" {
			return errors.New("there is still " + got)
		}
		return nil
	})
}
