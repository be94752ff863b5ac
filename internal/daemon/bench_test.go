package daemon_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

// BenchmarkReaction times an input's put until its recommendation is seen,
// turn about with a bare echo that watches one key and puts another.
func BenchmarkReaction(b *testing.B) {
	b.Run("alone", func(b *testing.B) { react(b, testbed.Installed(b, 1)) })
	// The daemon learns from their histories while it is timed.
	b.Run("beside 1000 sized shards", func(b *testing.B) {
		etcd, past := testbed.Installed(b, 1), pastDemand(28)
		for i := range 1000 {
			folder := fmt.Sprintf("shards/s%d/", i)
			etcd.Set(fmt.Sprintf("history/s%d/demand", i), past, folder+"spec", sizedSpec, folder+"replicas", "2", folder+"demand", "700")
		}
		react(b, etcd)
	})
}

func react(b *testing.B, etcd *testbed.Etcd) {
	daemontest.Serve(b, "--endpoints", etcd.Address, "--log-level", "warn")
	etcd.Set("shards/a/spec", testbed.PaperSpec, "shards/a/replicas", "9")
	etcd.Await("a", "ok")
	daemontest.Served{Process: testbed.Start(b, "echo-etcd", etcd.Address, etcd.All("recommendations/")["a"]), T: b}.Logs("ready")

	timer := func(in, out string) func(i int) time.Duration {
		changes := etcd.Watch(b.Context(), out, clientv3.WithCreatedNotify())
		<-changes
		return func(i int) time.Duration {
			start := time.Now()
			_, err := etcd.Put(b.Context(), in, strconv.Itoa(20+i%180))
			testbed.Check(b, err)
			<-changes
			return time.Since(start)
		}
	}
	daemon, echo := timer("/freshd/shards/a/replicas", "/freshd/recommendations/a"), timer("/echo/in", "/echo/out")
	var ours, floor []time.Duration
	for b.Loop() {
		for i := range 5000 {
			ours, floor = append(ours, daemon(i)), append(floor, echo(i))
		}
	}
	slices.Sort(ours)
	slices.Sort(floor)
	for name, i := range map[string]int{"median": len(ours) / 2, "p99": len(ours) * 99 / 100} {
		b.ReportMetric(ours[i].Seconds()*1e3, name+"-ms")
		b.ReportMetric(ours[i].Seconds()/floor[i].Seconds(), name+"-x-echo")
	}
}

// echoEtcd is BenchmarkReaction's floor, in a process of its own as freshd is.
func echoEtcd() {
	client, err := clientv3.New(clientv3.Config{Endpoints: os.Args[1:2]})
	if err != nil {
		panic(err)
	}
	for response := range client.Watch(client.Ctx(), "/echo/in", clientv3.WithCreatedNotify()) {
		if response.Created {
			fmt.Println("ready")
			continue
		}
		_, err := client.Put(client.Ctx(), "/echo/out", os.Args[2])
		if err != nil {
			panic(err)
		}
	}
}

// Every shard has its own spec, replica count and demand.
var fleetSpecs = map[string]string{
	"json": `{"target":{"mean_age":"%.3fms"},"commit":{"speedup":100},"delay":{"kind":"exponential","mean":"%dms"},"capacity":{"reads_per_node":5000}}`,
	"yaml": "target: {mean_age: %.3fms}\ncommit: {speedup: 100}\ndelay: {kind: exponential, mean: %dms}\ncapacity: {reads_per_node: 5000}\n",
}

func fill(etcd *testbed.Etcd, spec string, shards int) {
	var pairs []string
	for i := range shards {
		folder := fmt.Sprintf("shards/s%06d/", i)
		pairs = append(pairs, folder+"spec", fmt.Sprintf(spec, 120+float64(i)/1000, 800+i%400), folder+"replicas", strconv.Itoa(20+i%200), folder+"demand", strconv.Itoa(1000+i%1000))
		if len(pairs) >= 250 || i == shards-1 {
			etcd.Set(pairs...)
			pairs = nil
		}
	}
}

// coldStart returns the time from starting the process until every shard has its recommendation.
func coldStart(b *testing.B, spec string, shards int) (*testbed.Etcd, daemontest.Served, time.Duration) {
	etcd := testbed.Installed(b, 1)
	fill(etcd, spec, shards)
	// Polling would slow etcd, which copies its write buffer for every read.
	last := etcd.Watch(b.Context(), fmt.Sprintf("/freshd/recommendations/s%06d", shards-1), clientv3.WithCreatedNotify())
	<-last
	start := time.Now()
	d := daemontest.Serve(b, "--endpoints", etcd.Address, "--settle", "5m")
	<-last
	for {
		took := time.Since(start)
		if etcd.Must(clientv3.OpGet("/freshd/recommendations/", clientv3.WithPrefix(), clientv3.WithCountOnly())).Get().Count == int64(shards) {
			return etcd, d, took
		}
	}
}

// bareListAndWrite does a cold start's reading and writing, and nothing else, on an etcd of its own.
func bareListAndWrite(b *testing.B, spec string, documents map[string]string) time.Duration {
	etcd := testbed.Installed(b, 1)
	defer etcd.Members[0].Stop(syscall.SIGKILL)
	fill(etcd, spec, len(documents))
	var puts []clientv3.Op
	for _, name := range slices.Sorted(maps.Keys(documents)) {
		puts = append(puts, clientv3.OpPut("/freshd/recommendations/"+name, documents[name]))
	}
	start := time.Now()
	_, err := etcd.Get(b.Context(), "/freshd/", clientv3.WithPrefix())
	testbed.Check(b, err)
	for batch := range slices.Chunk(puts, 128) {
		_, err := etcd.Txn(b.Context()).Then(batch...).Commit()
		testbed.Check(b, err)
	}
	return time.Since(start)
}

func BenchmarkFleet(b *testing.B) {
	const shards = 100_000
	for name, spec := range fleetSpecs {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				small, d, tenth := coldStart(b, spec, shards/10)
				d.Stop(syscall.SIGKILL)
				small.Members[0].Stop(syscall.SIGKILL)

				etcd, d, cold := coldStart(b, spec, shards)
				time.Sleep(time.Second) // for the mirror to catch up
				b.ReportMetric(d.MemoryKiB("VmRSS")/shards, "KiB/shard")
				b.ReportMetric(d.MemoryKiB("VmHWM")/shards, "peak-KiB/shard")
				for _, label := range []string{"first-page-ms", "next-page-ms"} {
					start := time.Now()
					d.Await("/?q=s09", http.StatusOK, "100,000")
					b.ReportMetric(time.Since(start).Seconds()*1e3, label)
				}
				d.Stop(syscall.SIGTERM)

				d = daemontest.Serve(b, "--endpoints", etcd.Address, "--settle", "5m")
				decided := func(count float64) {
					testbed.Until(b, "all is decided", func() bool {
						time.Sleep(time.Second / 2)
						return d.Metric("freshd_decisions_total") >= count && d.Metric("freshd_pending_shards") == 0
					})
				}
				decided(shards)
				for i := range 2000 {
					etcd.Set(fmt.Sprintf("shards/s%06d/demand", i), strconv.Itoa(2000+i))
				}
				decided(shards + 2000)
				b.ReportMetric(d.Metric("freshd_writes_total"), "needless-writes")
				b.ReportMetric(d.MemoryKiB("VmHWM")/shards, "restart-peak-KiB/shard")
				d.Stop(syscall.SIGKILL)
				documents := etcd.All("recommendations/")
				etcd.Members[0].Stop(syscall.SIGKILL)

				b.ReportMetric(cold.Seconds(), "cold-s")
				b.ReportMetric(cold.Seconds()/tenth.Seconds(), "x-tenth")
				b.ReportMetric(cold.Seconds()/bareListAndWrite(b, spec, documents).Seconds(), "x-bare")
			}
		})
	}
}

// BenchmarkTakeover times a signal to the active daemon until a standby has written new advice.
func BenchmarkTakeover(b *testing.B) {
	for name, signal := range map[string]syscall.Signal{"SIGKILL": syscall.SIGKILL, "SIGTERM": syscall.SIGTERM} {
		b.Run(name, func(b *testing.B) {
			etcd := testbed.Installed(b, 3)
			etcd.Set("shards/a/spec", testbed.PaperSpec)
			active, slowest, replicas := daemontest.Serve(b, "--endpoints", etcd.Address).Active(), time.Duration(0), 0
			for b.Loop() {
				standby := daemontest.Serve(b, "--endpoints", etcd.Address)
				testbed.Until(b, "both stand", func() bool { return len(etcd.All("election/")) == 2 })
				start := time.Now()
				active.Stop(signal)
				replicas++
				etcd.Set("shards/a/replicas", strconv.Itoa(replicas))
				etcd.Await("a", fmt.Sprintf("n=%d ", replicas))
				active, slowest = standby, max(slowest, time.Since(start))
			}
			b.ReportMetric(slowest.Seconds(), "slowest-s")
		})
	}
}

// BenchmarkSizedFleet times a start until every shard has its forecast, and until every history has been written.
func BenchmarkSizedFleet(b *testing.B) {
	start := func(b *testing.B, shards int, past string) (*testbed.Etcd, time.Time) {
		etcd := testbed.Installed(b, 1)
		for batch := range slices.Chunk(rand.Perm(shards), 10) {
			var pairs []string
			for _, i := range batch {
				folder := fmt.Sprintf("shards/s%d/", i)
				pairs = append(pairs, folder+"spec", sizedSpec, folder+"replicas", "2", folder+"demand", "700")
				if past != "" {
					pairs = append(pairs, fmt.Sprintf("history/s%d/demand", i), past)
				}
			}
			etcd.Set(pairs...)
		}
		began := time.Now()
		daemontest.Serve(b, "--endpoints", etcd.Address, "--log-level", "warn")
		return etcd, began
	}
	await := func(etcd *testbed.Etcd, prefix, part string, shards int) {
		for done := 0; done < shards; {
			time.Sleep(time.Second)
			done = 0
			for _, value := range etcd.All(prefix) {
				if strings.Contains(value, part) {
					done++
				}
			}
		}
	}
	b.Run("forecasts of 1000", func(b *testing.B) {
		etcd, began := start(b, 1000, pastDemand(28))
		await(etcd, "recommendations/", "rests on", 1000)
		b.ReportMetric(time.Since(began).Seconds(), "s")
	})
	b.Run("histories of 20000", func(b *testing.B) {
		etcd, began := start(b, 20_000, "")
		await(etcd, "history/", "written", 20_000)
		b.ReportMetric(time.Since(began).Seconds(), "s")
		b.ReportMetric(float64(time.Since(began))/float64(demand.Step), "x-their-period")
	})
}
