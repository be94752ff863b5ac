//go:build validate

package validation

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/policy"
)

// TestAnActuatorFollowsTheSize closes the loop: freshd sizes, an actuator starts and stops replicas, and --sync puts them into HAProxy.
func TestAnActuatorFollowsTheSize(t *testing.T) {
	t.Parallel()
	// A read is two commands, of which one counts as demand.
	const usual, tripleFrom, tripleUntil, longest = 40.0, time.Minute, 4 * time.Minute, 40 * time.Minute
	store, bind := testbed.NewRedis(t), testbed.Address(t)
	replicas := []*testbed.Node{store.AddReplica(nil), store.AddReplica(nil)}
	j := keepJournal(t, store)
	r := unadvised(t, store)
	freshd := func(args ...string) *exec.Cmd {
		return exec.Command(daemontest.Program(t), append(args, "--endpoints", r.etcd.Address)...)
	}
	past := "time,demand\n"
	for at := time.Now().Add(-72 * time.Hour); time.Until(at) < -10*time.Minute; at = at.Add(5 * time.Minute) {
		past += fmt.Sprintf("%d,%v\n", at.Unix(), usual)
	}
	testbed.Run(t, freshd("set", "a", "--history", testbed.WriteFile(t, t.TempDir(), "past.csv", past)))
	r = r.advise("target: {mean_lag: 50ms}, capacity: {reads_per_node: 40}, sizing: {lead_time: 15s, spare: 0}, bounds: {min_replicas: 3, max_replicas: 9}")
	flags := []string{"haproxy", "a", "--bind", bind, "--agent", r.agent}
	balancer := testbed.StartHAProxy(t, testbed.Run(t, freshd(flags...)), bind)
	sync := freshd(append(flags, "--sync", balancer.Socket)...)
	testbed.Start(t, sync.Path, sync.Args[1:]...)

	began := time.Now()
	running, stop := context.WithTimeout(t.Context(), longest)
	defer stop()
	result := make(chan *reads)
	go func() {
		result <- readAtRandom(running, store, j, bind, 8, func() float64 {
			if since := time.Since(began); since > tripleFrom && since < tripleUntil {
				return 3 * usual
			}
			return usual
		}, false)
	}()

	var sizes []string
	largest := 0
	for wait.For(running, time.Second) {
		wanted := r.etcd.AwaitThat("a", func(rec policy.Recommendation) bool { return rec.Sizing != nil }).Sizing.Replicas
		switch size := len(replicas) + 1; {
		case wanted > size:
			replicas = append(replicas, store.AddReplica(nil))
		case wanted < size:
			last := replicas[len(replicas)-1]
			testbed.Run(t, freshd("drain", "a", last.Address))
			time.Sleep(2 * time.Second) // for the balancer to hear, and the last reads to end
			store.Halt(last)
			replicas = slices.Delete(replicas, len(replicas)-1, len(replicas))
		case size < largest && size == 3:
			time.Sleep(10 * time.Second)
			stop()
			continue
		default:
			continue
		}
		largest = max(largest, len(replicas)+1)
		sizes = append(sizes, fmt.Sprintf("%d at %v", len(replicas)+1, time.Since(began).Round(time.Second)))
	}
	seen := <-result
	printTable([]string{"sizes", "reads", "servers that had some", "mean lag (ms)", "failed"}, [][]string{{
		strings.Join(sizes, ", "), fmt.Sprint(len(seen.lags)), fmt.Sprint(len(seen.byPort)), ms(seen.lags.mean()), fmt.Sprint(seen.failed),
	}})
	if largest < 5 || len(replicas) != 2 || len(seen.byPort) < 4 || seen.lags.mean() > 0.05 || seen.failed > 0 {
		t.Errorf("it must grow, use the new replicas, shrink again, keep the target and fail no read: %v", seen.failure)
	}
}
