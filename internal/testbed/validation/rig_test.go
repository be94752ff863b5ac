//go:build validate

package validation

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/freshd/freshd/client"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
	"github.com/freshd/freshd/internal/wait"
)

// writeInterval is the application's, and what a probe assumes.
const writeInterval = 20 * time.Millisecond

var origin = time.Now()

func TestMain(m *testing.M) { daemontest.Main(m, nil) }

func millis(x float64) time.Duration { return time.Duration(x * float64(time.Millisecond)) }

// jitter is a base plus an exponential that is drawn afresh every 20ms. It
// depends on the time and not on the traffic, so the probe does not change it.
func jitter(seed int, base, mean float64) testbed.Delay {
	return func(sent time.Time) time.Duration {
		rng := rand.New(rand.NewChaCha8([32]byte(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(
			make([]byte, 16), uint64(seed)), uint64(sent.Sub(origin)/writeInterval)))))
		return millis(base + mean*rng.ExpFloat64())
	}
}

// withStalls adds stalls of 60 to 140ms, 200 to 600ms apart, that all links share.
func withStalls(own testbed.Delay) testbed.Delay {
	var edges []time.Duration // start, end, start, end
	for rng, at := rand.New(rand.NewPCG(1, 1)), time.Duration(0); at < time.Hour; {
		start := at + millis(200+400*rng.Float64())
		at = start + millis(60+80*rng.Float64())
		edges = append(edges, start, at)
	}
	return func(sent time.Time) time.Duration {
		if i, _ := slices.BinarySearch(edges, sent.Sub(origin)); i%2 == 1 {
			return edges[i] - sent.Sub(origin) + own(sent)
		}
		return own(sent)
	}
}

func startFreshd(t *testing.T, source, target string) *testbed.Etcd {
	etcd := testbed.Embedded(t)
	daemontest.Start(t, etcd.Address, "defaults: {target: "+target+"}\nsources: ["+source+"]")
	return etcd
}

// startApplication writes the time to the primary, apart from the probe and with its own key.
func startApplication(t *testing.T, store testbed.Store) {
	primary := store.Nodes()[0]
	testbed.Background(t, func(ctx context.Context) {
		// A busy machine makes the writes uneven, which ages every read and which no probe can see.
		began := time.Since(origin)
		stamp, committed, area := began, began, 0.0
		for tick := time.NewTicker(writeInterval); ctx.Err() == nil; <-tick.C {
			next := time.Since(origin)
			if err := store.Put(ctx, primary, int64(next)); err != nil && ctx.Err() == nil {
				t.Error(err)
			}
			now := time.Since(origin)
			area += (now - committed).Seconds() * ((now+committed)/2 - stamp).Seconds()
			stamp, committed = next, now
		}
		t.Logf("%s: the mean age on the primary itself was %s ms", t.Name(), ms(area/(committed-began).Seconds()))
	})
}

// ages holds what reads saw, in seconds.
type ages []float64

func (a ages) mean() float64 { return stat.Mean(a, nil) }
func (a ages) p99() float64 {
	return stat.Quantile(0.99, stat.Empirical, slices.Sorted(slices.Values(a)), nil)
}

// readFor runs one reader for each read size given, each reading through client.Read at random times, gap apart on average.
func readFor(t *testing.T, length, gap time.Duration, store testbed.Store, sizes ...func() int) []ages {
	seen := make([]ages, len(sizes))
	var readers sync.WaitGroup
	for i, size := range sizes {
		readers.Go(func() {
			for end := time.Now().Add(length); time.Now().Before(end); wait.For(t.Context(), time.Duration(float64(gap)*rand.ExpFloat64())) {
				began := time.Since(origin)
				written, err := client.Read(t.Context(), client.Request[*testbed.Node, int64]{
					Replicas: store.Nodes(), ReadSize: size(), Ask: store.Get, Newer: func(a, b int64) bool { return a > b },
				})
				if err != nil {
					t.Error(err)
					return
				}
				seen[i] = append(seen[i], ((began+time.Since(origin))/2 - time.Duration(written)).Seconds())
			}
		})
	}
	readers.Wait()
	return seen
}

func fixed(size int) func() int { return func() int { return size } }

func printRow(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func printHeader(cells ...string) {
	printRow(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}

// printTable prints in one piece, as tests run side by side.
func printTable(header []string, rows [][]string) {
	printing.Lock()
	defer printing.Unlock()
	printHeader(header...)
	for _, row := range rows {
		printRow(row...)
	}
}

var printing sync.Mutex

func yes(so bool) string { return map[bool]string{true: "yes", false: "no"}[so] }

func ms(seconds float64) string { return fmt.Sprintf("%.1f", 1e3*seconds) }

func miss(predicted, observed float64) string {
	return fmt.Sprintf("%+.1f%%", 100*(predicted/observed-1))
}
