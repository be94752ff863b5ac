package delays

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/offline/table"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

var ms = Options{Unit: time.Millisecond}

func read(saved string, opts Options) (Data, error) {
	decoded, err := file.FromString(saved)
	if err != nil {
		return Data{}, err
	}
	return Read(decoded, opts)
}

// contents prints data in milliseconds.
func contents(d Data) string {
	var parts []string
	for _, s := range cmp.Or(d.samples, &tally{}).first {
		parts = append(parts, text.Decimal(s*1e3, 9))
	}
	for _, b := range d.Buckets {
		parts = append(parts, text.Decimal(b.UpTo*1e3, 9)+":"+text.Decimal(b.Count, 9))
	}
	return strings.Join(parts, " ")
}

const (
	samples     = "1.5 20 1300.25"
	percentiles = "2:5000 25.5:9900 90:9990 +Inf:10000"
	prometheus  = "# TYPE lag_seconds histogram\n" +
		"lag_seconds_bucket{zone=\"a\",le=\"0.001\"} 1\nlag_seconds_bucket{zone=\"a\",le=\"0.01\"} 4\nlag_seconds_bucket{zone=\"a\",le=\"+Inf\"} 5\n" +
		"lag_seconds_bucket{le=\"+Inf\",zone=\"b\"} 3e1 1700000000\nlag_seconds_bucket{le=\"1e-3\",zone=\"b\"} 10\nlag_seconds_bucket{le=\"0.01\",zone=\"b\"} 20 # {id=\"x\"} 1\n" +
		"lag_seconds_sum{zone=\"a\"} 1\n"
	twoBenchmarks = "====== SET ======\nLatency by percentile distribution:\n50.000% <= 1 milliseconds (cumulative count 5)\n100.000% <= 3 milliseconds (cumulative count 9)\n\n" +
		"====== GET ======\nLatency by percentile distribution:\n50.000% <= 2 milliseconds (cumulative count 5)\n99.000% <= 25.5 milliseconds (cumulative count 8)\n100.000% <= 90 milliseconds (cumulative count 9)\n" +
		"\nCumulative distribution of latencies:\n1.000% <= 0.103 milliseconds (cumulative count 1)\n"
	hdr = "       Value     Percentile TotalCount 1/(1-Percentile)\n\n 1.000 0.000000 2 1.00\n 2.000 0.500000 50 2.00\n 9.000 0.99 100 100.00\n 9.000 1.000000 100\n#[Mean = 2]\n"
)

var good = []struct {
	saved string
	opts  Options
	want  string
}{
	{"1.5\n20\n1300.25\n", ms, samples},
	{"1.5 20 1300.25", ms, samples},
	{"1.5ms\n20 ms\n\n1.30025s\n", Options{}, samples},
	{"Replica lag, March\n\nLag (ms)\n1,5\n20\n1.300,25\n", Options{}, samples},
	{"# export\nid,host,lag_ms\n1,a,1.5\n2,b,\n3,c,20\n4,\"d, e\",\"1,300.25\"\n,,\n", Options{}, samples},
	{"Lag report;;\nExported;2026\n;;\ntimestamp;Host;LagMs\n1;a;1,5\n2;b;NaN\n3;c;20\n4;d;1 300,25\n", Options{}, samples},
	{"sep=|\nwhen|lag\ns|us\n1|1500\n2|20000\n3|1300250\n", Options{Columns: []string{"LAG"}}, samples},
	{"\xff\xfe" + strings.Join(strings.Split("a\tb\r\n1\t1.5\r\n2\t20\r\n3\t1300.25\r\n", ""), "\x00") + "\x00", Options{Unit: time.Millisecond, Columns: []string{"b"}}, samples},
	{"time lag (ms)\n2026-01-01 00:00:00 1.5\n2026-01-01 00:00:01 20\n2026-01-01 00:00:02 1300.25\n", Options{}, samples},
	{",lag_ms\n0,1.5\n1,20\n2,1300.25\n", Options{}, samples},
	{"1,5\n2,6\n", Options{Unit: time.Millisecond, Columns: []string{"2"}}, "5 6"},
	{"1,5\n2,6\n", Options{Unit: time.Millisecond, Decimal: table.Comma}, "1.5 2.6"},
	{prometheus, Options{}, "1:11 10:24 +Inf:35"},
	{prometheus + "other_bucket{le=\"x\"} y\n", Options{Metric: "lag_seconds", Labels: []string{"zone=a"}}, "1:1 10:4 +Inf:5"},
	{hdr, ms, "1:2 2:50 9:100"},
	{"Latency\n 50.000%    2.00us\n 99.000% 9.00us\n" + strings.ReplaceAll(hdr, ".", ","), Options{}, "0.001:2 0.002:50 0.009:100"},
	{"p50=2ms,p99=25.5ms,p999=90ms", Options{}, percentiles},
	{"Lag in ms\nmedian 2\n99%: 25,5\nP99.9 = 0.09 s\n", Options{}, percentiles},
	{"p50=2 p99=25.5 p99.9=90", ms, percentiles},
	{"percentile,lag_ms\n50,2\n99,25.5\n99.9,90\n", Options{}, percentiles},

	// A clock or a counter is passed over, whatever unit it has.
	{"elapsed_ms,ops_total,value\n0,5,1.5\n250,9,20\n900,40,1300.25\n", ms, samples},
	{"0 3\n10 9\n20 1\n30 4\n", ms, "3 9 1 4"},
	{"seq,time_ms\n1,3\n2,9\n3,1\n", Options{}, "3 9 1"},
	{"lag_bytes,lag\n700,1.5\n300,20\n900,1300.25\n", ms, samples},
	{"at,lag\n09:00:00,00:00:00.0015\n09:00:01,00:00:00.02\n09:00:02,00:00:01.30025\n", Options{}, samples},
	{"time lag\ns ms\n0 1.5\n1 20\n2 1300.25\n", Options{}, samples},
	{"Time,lag\n2026-03-02 09:00:00,1.5 ms\n2026-03-02 09:01:00,undefined\n2026-03-02 09:02:00,20 ms\n2026-03-02 09:03:00,1.30025 s\n", Options{}, samples},
	{"clock,value,ns\n1772442000,1.5,464840000\n1772442001,20,99120000\n1772442002,1300.25,700000123\n", ms, samples},
	// Another column says how to read the delays.
	{"latency_ms,count\n1,2\n2,0\n5,3\n9,1\n", Options{}, "1 1 5 5 5 9"},
	{"lag_ms,x\n1,2\n2,1\n5,3\n9,1\n", Options{Counts: "x"}, "1 1 2 5 5 5 9"},
	{"lag_ms,x\n1,2\n2,1\n5,3\n9,1\n", Options{Counts: "none"}, "1 2 5 9"},
	{"lag_ms,cdf\n1,0.1\n2,0.5\n25.5,0.99\n90,0.999\n", Options{}, "1:1000 " + percentiles},
	{"lag_ms,x\n1,200\n2,1000\n25.5,1980\n90,2000\n", Options{Cumulative: "x"}, "1:1000 2:5000 25.5:9900 90:10000 +Inf:10000"},
	{"Running 10s test\n  Latency Distribution\n     50%    2.00ms\n     99%   25.50ms\n   99.9%   90.00ms\n  5000 requests in 10.00s, 1MB read\n", Options{}, percentiles},
	// Terminals.
	{"mysql> select * from lags;\n+--------+\n| lag_ms |\n+--------+\n|    1.5 |\n|   NULL |\n|     20 |\n| 1300.25 |\n+--------+\n4 rows in set (0.00 sec)\n", Options{}, samples},
	{"app=# \\watch\n" + strings.Repeat("Mon 02 Mar 2026 09:00:00 AM UTC (every 2s)\n\n name | replay_lag\n------+-----------\n a    | 1 day 00:00:01\n      |\n(2 rows)\n\nTime: 0.4 ms\n", 2), Options{}, "86401000 86401000"},
	{"┌──────┬────────┐\n│ name │ lag_ms │\n├──────┼────────┤\n│ a    │    1.5 │\n│ a    │     20 │\n└──────┴────────┘\n(2 rows)\n", Options{}, "1.5 20"},
	{"name|lag_ms\na|1.5\na|20\n(2 rows)\n", Options{}, "1.5 20"},
	{"1.00s [  0.02s,  0.00s,  0.00s ] 7\n0.25s [  0.02s,  0.00s,  0.00s ] 7\n", Options{}, "1000 250"},
	{"```\n1.00s [ 0.02s , 0.00s , 0.00s ]\n0.25s [ 0.02s, 0.00s, 0.00s ]\n```\n", Options{}, "1000 250"},
	{"Mar 02 10:00:00 db2 pt-heartbeat[812]: 1.00s [  0.02s,  0.01s,  0.01s ]\nMar 02 10:00:01 db2 pt-heartbeat[812]: 0.25s [  0.02s,  0.01s,  0.01s ]\n", Options{}, "1000 250"},
	{"db1: 1.00s [  0.02s,  0.01s,  0.01s ]\ndb2: 0.25s [  0.02s,  0.01s,  0.01s ]\n", Options{Labels: []string{"host=db2"}}, "250"},
	{" ?column?\n-----------\n 00:00:00.012\n 00:00:00.015\n 00:00:00.031\n(3 rows)\n", Options{}, "12 15 31"},
	{"at,Seconds_Behind_Master\n10:00,2\n10:01,1\n", Options{}, "2000 1000"},
	{"at,replica-eu,replica-us\n10:00,2,7\n10:01,1,9\n", Options{Unit: time.Millisecond, Columns: []string{"replica-us"}}, "7 9"},
	{"at,\"lag_seconds{instance=\"\"db-us\"\"}\"\n10:00,2\n10:01,1\n", Options{}, "2000 1000"},
	{"latency summary (msec):\n avg min p50 p99 max\n 3.0 2.1 2.0 25.5 90\n", Options{}, "2:5000 25.5:9900 90:10000 +Inf:10000"},
	// Series, and the units in their names.
	{"t,metric,value\n1,db1_lag_ms,1.5\n1,db2_lag_s,0.02\n2,db1_lag_ms,1300.25\n", Options{}, samples},
	{"host,lag_ms\nA,1\na,2\nA,3\n", Options{Labels: []string{"HOST=A"}}, "1 3"},
	{`{"status":"success","data":{"resultType":"matrix","result":[{"metric":{"__name__":"lag_seconds","shard":"1"},"values":[[1,"0.0015"],[2,"NaN"],[3,"0.02"]]}]}}`, Options{}, "1.5 20"},
	{`{"MetricDataResults":[{"Id":"m1","Label":"ReplicaLag","Timestamps":["2026-03-02T09:01:00Z","2026-03-02T09:00:00Z"],"Values":[1.5,20]},{"Id":"m2","Label":"CPU","Values":[7]}]}`, Options{Unit: time.Millisecond, Labels: []string{"Id=m1"}}, "1.5 20"},
	// Summaries.
	{`"test","rps","avg_latency_ms","p50_latency_ms","p99_latency_ms","p999_latency_ms"` + "\n\"SET\",\"9\",\"3\",\"2\",\"25.5\",\"90\"\n\"GET\",\"9\",\"1\",\"1\",\"2\",\"3\"\n", Options{Labels: []string{"test=SET"}}, percentiles},
	{twoBenchmarks, Options{Labels: []string{"test=GET"}}, "2:5000 25.5:9900 90:10000 +Inf:10000"},
	{"Percentile  SSTables     Write Latency      Read Latency    Partition Size        Cell Count\n                              (micros)          (micros)           (bytes)\n" +
		"50%  1.00  2000.00  0.00  86  2\n99%  3.00  25500.00  0.00  99  2\nMin  0.00  2100.00  0.00  7  1\nMax  4.00  90000.00  0.00  99  2\n", Options{}, "2:5000 25.5:9900 90:10000 +Inf:10000"},
	{"lag_seconds{quantile=\"0.5\"} 0.002\nlag_seconds{quantile=\"0.99\"} 0.0255\nlag_seconds{quantile=\"0.999\"} 0.09\nlag_seconds_sum 4\n", Options{}, percentiles},
	{"{\"db.lag_seconds_bucket\",\"zone.name\"=\"É\",le=\"0.001\"} 1\n{\"db.lag_seconds_bucket\",\"zone.name\"=\"É\",le=\"+Inf\"} 2\n{le=\"+Inf\",\"zone.name\"=\"é\",\"db.lag_seconds_bucket\"} 9\n",
		Options{Metric: "db.lag_seconds", Labels: []string{"zone.name=É"}}, "1:1 +Inf:2"},
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for _, c := range good {
		if data, err := read(c.saved, c.opts); contents(data) != c.want || err != nil {
			t.Errorf("%q\ngave %s, %v; want %s", c.saved, contents(data), err, c.want)
		}
	}
}

var bad = map[string]string{
	"": "no data",
	"at,replica-eu,replica-us\n10:00,2,7\n10:01,1,9\n":                                   "could be in",
	"0 3 0.80 1378\n0 2 0.22 1330\n0 7 0.66 1355\n":                                      "latency history",
	"10 sec: 15000 operations; 1500.2 current ops/sec; [READ: Count=15000, Max=21000]\n": "YCSB's status lines",
	"t,quantile,lag_ms\n1,0.5,2\n1,0.9,8\n2,0.5,3\n2,0.9,7\n3,0.5,1\n3,0.9,9\n":          "percentiles over time",
	"lag_ms,x\n1,2\n2,1\n5,3\n9,1\n":                                                     "Give it as --counts",
	"total number of events: 50\nLatency (ms):\n max: 90.00\n 95th percentile: 20.00\n":  "sysbench's report holds more than one table, or no distribution",
	"progress: 5.0 s, 900.0 tps, lat 1.1 ms stddev 0.4\n":                                "pgbench's summary or progress",
	"lag_ms\n":                                             "no numbers",
	"lag\n1\n2\n":                                          "line 2: no unit is stated",
	"reads/s\n1\n2\n":                                      "no unit is stated",
	"lag_ms\n1\n-2\n":                                      `line 3: "-2" is negative`,
	"lag_ms\n1\nslow\n3\n":                                 `line 3: "slow" is not a number`,
	"lag_ms\n1\n1e400\n":                                   "line 3: \"1e400\" is too large",
	"lag_ms\ninf\n1\n":                                     "line 2: \"inf\" is not a finite",
	"lag_ms\n1\n#DIV/0!\n":                                 "line 3",
	"lag_ms\n0\n0\n":                                       "lines 2 to 3: every delay is zero",
	"a_ms,b_ms\n1,2\n3,4\n":                                "choose with --column",
	"1,5\n2,6\n":                                           "two columns or a decimal comma",
	"id;lag_ms\n1;1,234\n2;20\n":                           "line 2: in \"1,234\"",
	"id;lag_ms\n1;1,5\n2;2.25\n":                           "line 3: \"2.25\" does not use",
	"id,lag_ms\n1,1.5\n2,2,5\n3,1.5\n":                     "line 3: there are 3 cells",
	"lag_ms,note\n1,a\n2,\"b\n3,c\n":                       "line 3: a quote is never closed",
	"id,lag_ms\n1,1\n2,2\nTotal,3\n":                       "line 4: \"Total\" is a summary",
	"le,count\n1,1\n2,2\n":                                 "buckets, not samples",
	"p50=9ms\np99=2ms\n":                                   "line 2: p99: the data is not cumulative",
	"p50=1ms\np99=2ms\nsoon\n":                             "line 3",
	"p50=1ms\np99=-2ms\n":                                  "line 2: \"-2\" is negative",
	"time_s\n0\n10\n20\n30\n":                              "is no delay",
	"time_s,qps\n0,5\n10,2\n20,9\n":                        "is no delay",
	"cpu_ms,lag\n1,2\n3,1\n":                               `could be in "cpu_ms", "lag"`,
	"t,stat,lag_ms\n1,p50,2\n1,p99,9\n2,p50,3\n2,p99,8\n":  "different quantities; choose one with --label: stat=p50, stat=p99",
	"t,p50_ms,p99_ms\n1,2,9\n2,3,8\n":                      "each row is a summary",
	twoBenchmarks:                                          `percentiles for "SET", "GET"; choose one with --label test=NAME`,
	"SET: 180180.17 requests per second, p50=0.143 msec\n": "redis-benchmark, but it holds no distribution",
	"#[Histogram log format version 1.3]\n0.1,1.0,2.7,HISTFAAAAEV42pNp\n": "HdrHistogram log",
	"-[ RECORD 1 ]---\nlag | 1\n":                                         "one field a line",
	`{"lags": [1, 2]}`:                                                    "only Prometheus's query results",
	hdr:                                                                   "no unit is stated",
	strings.Replace(prometheus, "} 4", "} 0", 1):                          "line 3: the data is not cumulative",
	strings.Replace(prometheus, "} 4", "} -4", 1):                         "line 3: the count is negative",
	prometheus + prometheus:                                               "give one scrape",
	prometheus + "b_bucket{le=\"1\"} 1\n":                                 "choose with --metric",
	"a_seconds_bucket{le=\"1\"} 1\n":                                      "+Inf",
	"a_seconds_bucket{le=\"+Inf\"} 0\n":                                   "line 1: every count is zero",
	"50.000% 2ms\n" + strings.Replace(hdr, " 50 ", " 1 ", 1):              "line 5: the data is not cumulative",
}

func TestBadDataIsRefusedWithLineAndCause(t *testing.T) {
	for saved, want := range bad {
		if data, err := read(saved, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q\ngave %s, %v; want %q", saved, contents(data), err, want)
		}
	}
	if _, err := read("lag_us\n1\n", ms); err == nil || !strings.Contains(err.Error(), `--unit is ms, but the header "lag_us" says µs`) {
		t.Errorf("a unit in conflict gave %v", err)
	}
}

func TestAFileTooLargeToHoldIsStreamedToTheSameResult(t *testing.T) {
	saved := sampleFile(400_000, func(rng *rand.Rand) float64 { return 5 * math.Exp(rng.NormFloat64()) })
	windows := "\xff\xfe" + strings.Join(strings.Split(strings.ReplaceAll(saved, "\n", "\r\n"), ""), "\x00") + "\x00"
	streamed, err := file.Open("-", strings.NewReader(windows))
	if err != nil || len(streamed.Head) >= len(saved) {
		t.Fatalf("it holds %d bytes of %d, %v", len(streamed.Head), len(saved), err)
	}
	defer streamed.Close()
	got, err := Read(streamed, Options{})
	if want, _ := read(saved, Options{}); err != nil || !slices.Equal(got.samples.counted(), want.samples.counted()) {
		t.Errorf("it read %s, %v; want %s", got.Description, err, want.Description)
	}
}

func TestATallyStaysSmallAndClose(t *testing.T) {
	rng, exact, small := rand.New(rand.NewPCG(1, 1)), newTally(1<<20), newTally(1<<14)
	for line := range 200_000 {
		x := rng.ExpFloat64()
		exact.add(x, 1, line)
		small.add(x, 1, line)
	}
	mean := func(t *tally) float64 { return model.Histogram(t.curve()).Mean() }
	if len(small.counts) > 1<<14 || math.Abs(mean(small)/mean(exact)-1) > 1e-3 {
		t.Errorf("%d values give a mean of %v, want %v", len(small.counts), mean(small), mean(exact))
	}
}

func TestASumThatDisagreesWithTheFitEarnsAWarning(t *testing.T) {
	const buckets = "a_seconds_bucket{le=\"0.01\"} 390\na_seconds_bucket{le=\"0.02\"} 630\na_seconds_bucket{le=\"0.05\"} 920\na_seconds_bucket{le=\"0.1\"} 993\na_seconds_bucket{le=\"+Inf\"} 1000\n"
	for sum, warned := range map[string]bool{"20": false, "900": true} {
		if r := report(t, buckets+"a_seconds_sum "+sum+"\n"); strings.Contains(strings.Join(r.Warnings, ""), "_sum gives a mean of 900ms") != warned || len(r.Warnings) > 0 != warned {
			t.Errorf("a sum of %s gave %q", sum, r.Warnings)
		}
	}
}

func TestAFitThatContradictsAStatedMeanIsNotGiven(t *testing.T) {
	r := report(t, "a_seconds_bucket{le=\"0.001\"} 100\na_seconds_bucket{le=\"0.004\"} 520\na_seconds_bucket{le=\"0.016\"} 950\na_seconds_bucket{le=\"0.5\"} 985\n"+
		"a_seconds_bucket{le=\"+Inf\"} 1000\na_seconds_sum 100\n")
	spec, err := policy.ParseSpec(r.Delay.YAML() + "commit: {fixed: 1ms}\nfollowers: stream\ntarget: {mean_age: 1h}")
	if err != nil {
		t.Fatal(err)
	}
	rec, _ := policy.Solve(t.Context(), policy.Question{Spec: spec, Replicas: policy.MaxReplicas})
	if math.Abs(float64(rec.Follower)/0.1-1) > 0.25 {
		t.Errorf("the mean is 100ms, and it printed one of %v:\n%s", rec.Follower, r.Delay.YAML())
	}
}

func TestDataThatWouldMisleadEarnsAWarning(t *testing.T) {
	for saved, want := range map[string]string{
		"client_addr,lag_ms\n10.0.0.1,2\n10.0.0.2,70\n10.0.0.1,4\n10.0.0.2,90\n":                                                                                                          "client_addr=10.0.0.2 (mean 80ms)",
		"at,replica,lag_ms\n10:01,1,2\n10:02,2,70\n10:03,1,4\n10:04,2,90\n10:05,1,3\n10:06,2,80\n":                                                                                        "replica=2 (mean 80ms)",
		"at,Seconds_Behind_Master\n10:00,2\n10:01,NULL\n10:02,1\n10:03,5\n":                                                                                                               "replication had stopped",
		"[READ], AverageLatency(us), 300\n[READ], MinLatency(us), 200\n[READ], MaxLatency(us), 90000\n[READ], 95thPercentileLatency(us), 1500\n[READ], 99thPercentileLatency(us), 3000\n": "YCSB's average gives a mean of 0.3ms",
	} {
		if r := report(t, saved); !strings.Contains(strings.Join(r.Warnings, ""), want) {
			t.Errorf("%q gave %q, want %q", saved, r.Warnings, want)
		}
	}
}

func sampleFile(count int, draw func(*rand.Rand) float64) string {
	rng, out := rand.New(rand.NewPCG(1, 1)), &strings.Builder{}
	out.WriteString("id,lag_ms\n")
	for i := range count {
		fmt.Fprintf(out, "%d,%.3f\n", i, draw(rng))
	}
	return out.String()
}

func report(t testing.TB, saved string) Report {
	data, err := read(saved, Options{})
	if err != nil {
		t.Fatal(err)
	}
	fits, err := data.Fit(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return NewReport(data, fits)
}

func TestEveryPrintedDelayIsASpecWithTheMeanReported(t *testing.T) {
	r := report(t, sampleFile(3000, func(rng *rand.Rand) float64 { return math.Pow(10, float64(rng.IntN(4))+rng.Float64()/20) }))
	if len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "No fit is good") {
		t.Fatalf("four peaks gave the warnings %q", r.Warnings)
	}
	empirical := Ranked{Delay: *r.Empirical, Least: []Least{{Fit: r.Ranking[0].Least[0].Data}}}
	for _, ranked := range append(r.Ranking, empirical) {
		spec, err := policy.ParseSpec("commit: {fixed: 1s}\n" + ranked.Delay.YAML())
		if err != nil {
			t.Fatal(err)
		}
		system, _ := spec.System()
		if got, want := system.Delay.Mean(), float64(ranked.Least[0].Fit); got != want && math.Abs(got/want-1) > 0.06 {
			t.Errorf("%s has mean %v, want %v", ranked.Delay.YAML(), got, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, c := range good {
		f.Add(c.saved)
	}
	for saved := range bad {
		f.Add(saved)
	}
	f.Fuzz(func(t *testing.T, saved string) {
		data, err := read(saved, ms)
		if err != nil {
			return
		}
		for _, s := range cmp.Or(data.samples, &tally{}).first {
			if s < 0 || math.IsNaN(s) || math.IsInf(s, 0) {
				t.Fatalf("read the sample %v", s)
			}
		}
		curve := data.Curve()
		for i, b := range curve {
			if b.UpTo < 0 || i > 0 && (b.UpTo <= curve[i-1].UpTo || b.Count < curve[i-1].Count) {
				t.Fatalf("read the buckets %v", curve)
			}
		}
	})
}

// BenchmarkTenTimesTheSamples reports how reading and fitting grow from 200,000 samples to 2,000,000.
func BenchmarkTenTimesTheSamples(b *testing.B) {
	cost := func(count int) (seconds, bytes float64) {
		saved := sampleFile(count, func(rng *rand.Rand) float64 { return 5 * math.Exp(rng.NormFloat64()) })
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		start := time.Now()
		report(b, saved)
		seconds = time.Since(start).Seconds()
		runtime.ReadMemStats(&after)
		return seconds, float64(after.TotalAlloc - before.TotalAlloc)
	}
	for b.Loop() {
		smallTime, smallBytes := cost(200_000)
		largeTime, largeBytes := cost(2_000_000)
		b.ReportMetric(largeTime, "large-s")
		b.ReportMetric(largeTime/smallTime, "x-time")
		b.ReportMetric(largeBytes/smallBytes, "x-memory")
	}
}
