package replay

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/policy"
)

func read(saved string) (Trace, error) {
	decoded, err := file.FromString(saved)
	if err != nil {
		return Trace{}, err
	}
	return ReadTrace(decoded, TraceOptions{})
}

func outline(read Trace) (out string) {
	trace := read.Readings
	for _, r := range trace {
		demand := "missing"
		if r.Demand != nil {
			demand = fmt.Sprint(*r.Demand)
		}
		out += fmt.Sprintf("%v %s %d; ", r.At.Sub(trace[0].At), demand, r.Replicas)
	}
	return out
}

var goodTraces = []string{
	"0,1200.5\n300,\n600,7\n",
	"time,demand\n0s,1200.5\n5m,NaN\n10m,7\n",
	"Requests\n\nValue;Timestamp\n1.200,5;31.01.2026 23:55\n;01.02.2026 00:00\n7;01.02.2026 00:05\n",
	"date\tvalue\n2/1/26 12:05 AM\t7\n2/1/26 12:00 AM\t\n1/31/26 11:55 PM\t1200.5\n",
	"timestamp,host,demand,errors\n2026-01-01T01:00:00+01:00,a,\"1,200.5\",1\n2026-01-01 00:05:00.000,a,,1\n2026/01/01 00:10:00 UTC,a,7,1\n",
	"time_ms,qps\n1767225600000,1200.5\n1767225900000,\n1767226200000,7\n",
	"```csv\ntime,reads\n,-\n0,1200.5\n300,\n600,7\n```\n",
	"time,qps\n23:55:00,1200.5\n00:00:00,\n00:05:00,7\n",
	"time,qps\nJan 1 00:05,7\nJan 1 00:00,\nDec 31 23:55,1200.5\n",
	"time,qps\nFeb 28 23:55,1200.5\nMar 1 00:00,\nMar 1 00:05,7\n",
	"time,qps\nFeb 29 23:55,1200.5\nMar 1 00:00,\nMar 1 00:05,7\n",
	"minute,qps\n0,1200.5\n5,\n10,7\n",
	"t,demand\n1767225600000,1200.5\n1767225900000,\n1767226200000,7\n",
	"when;reads\nMar 2, 2026 @ 23:55:00.000;1.2005 K\n3 March 2026 12:00 AM;\nTue Mar  3 00:05:00 CET 2026;7\n",
	"time,reads\n02/Mar/2026:10:00:00 +0100,72.03K req/m\n02-Mar-26 09:05,\n\"Mon, 02 Mar 2026 09:10:00 GMT\",420 req/m\n",
	"time,reads\n(UTC),(req/min)\n09:10,420\n09:00,72030\n09:05,\n",
	"date,time,response time,demand\n2026-01-31,23:55,1,1200.5\n2026-02-01,00:00,2,\n2026-02-01,00:05,3,7\n",
	`{"MetricDataResults": [{"Id": "m1", "Timestamps": ["2026-03-02T09:10:00+00:00", "2026-03-02T09:05:00+00:00", "2026-03-02T09:00:00+00:00"], "Values": [7, null, 1200.5]}]}`,
}

var badTraces = map[string]string{
	"1\n2\n":                          "needs a column of times",
	"```json\n{\"status\": 1}\n```\n": "Markdown fence",
	"// saved\n{\"status\": 1}":       "cannot have comments",
	"time,host,qps\n0,10.0.0.1,3\n0,10.0.0.2,6\n60,10.0.0.1,3\n60,10.0.0.2,6\n": "host=10.0.0.1, host=10.0.0.2",
	"time,demand\n0,1\n":                                    "at least two rows",
	"time,demand\n0,1\n5,-1\n":                              `line 3: demand: "-1" is negative`,
	"time,demand\n0,1\nsoon,1\n":                            "line 3: \"soon\" is not a time",
	"time,demand\n0,1\n9,1\n9,1\n":                          "line 4: the time repeats",
	"time,demand,replicas\n0,1,2.5\n1,1,3\n":                "line 2: replicas",
	"time,a,b\n0,1,2\n1,1,3\n":                              "choose with --column",
	"time,demand\n01/02/2026,1\n01/03/2026,1\n":             "--dates",
	"time,demand\n46023.25,1\n46023.5,1\n":                  "spreadsheet",
	"0,9000,400\n60,9100,420\n120,9200,440\n":               "could be in column 2, column 3",
	"time,demand,n\n0,1,4000\n1,1,3000\n":                   "--replicas-column",
	"time,demand\n2026-10-25 14:00,1\n2026-10-25 14:00,1\n": "the time repeats",
	"time,host,reads\n0,a,1\n5,b,1\n10,a,1\n5,a,1\n":        "host=a, host=b",
}

func TestTraces(t *testing.T) {
	for _, saved := range goodTraces {
		if trace, err := read(saved); outline(trace) != "0s 1200.5 0; 5m0s missing 0; 10m0s 7 0; " || err != nil {
			t.Errorf("%q gave %s%v", saved, outline(trace), err)
		}
	}
	for saved, want := range badTraces {
		if _, err := read(saved); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", saved, err, want)
		}
	}
}

func TestPointsBetweenSemicolonsThatMayMarkThousandsEarnAWarning(t *testing.T) {
	for saved, warned := range map[string]bool{"time;reads\n0;9.000\n60;9.100\n": true, "time;reads\n0;9.000\n60;9.1\n": false, "time,reads\n0,9.000\n60,9.100\n": false} {
		if trace, err := read(saved); err != nil || strings.Contains(fmt.Sprint(trace.Warnings), "--decimal comma") != warned {
			t.Errorf("%q gave %q, %v", saved, trace.Warnings, err)
		}
	}
}

func TestADemandThatMayBeNoRateEarnsAWarning(t *testing.T) {
	for name, want := range map[string]string{"Com_select": "never falls", "lag_ms": "no rate", "demand": "", "qps": "", "sum(rate(requests_total[5m]))": ""} {
		saved := "time," + name + "\n"
		for i := range 20 {
			saved += fmt.Sprintf("%d,%d\n", 60*i, 9000+i*i)
		}
		if trace, err := read(saved); err != nil || !strings.Contains(fmt.Sprint(trace.Warnings), want) || want == "" && len(trace.Warnings) > 0 {
			t.Errorf("%s gave %q, %v", name, trace.Warnings, err)
		}
	}
}

func TestTheHourThatRepeatsIsToldFromRowsOutOfOrder(t *testing.T) {
	for times, want := range map[string]string{
		"01:30 02:00 02:30 02:00 02:30 03:00":       "0 1 2 3 4 5 in 2h30m0s, warned",
		"03:00 02:30 02:00 02:30 02:00 01:30":       "5 4 3 2 1 0 in 2h30m0s, warned",
		"01:30 02:00 02:00 02:30 02:30 03:00":       "0 1 3 2 4 5 in 2h30m0s, warned",
		"00:00 01:00 01:00 02:00":                   "0 1 2 3 in 3h0m0s, warned",
		"02:01 02:24 02:52 02:07 02:33 02:58 03:20": "0 1 2 3 4 5 6 in 2h19m0s, warned",
		"01:00 01:30 02:30 02:00 03:00":             "0 1 3 2 4 in 2h0m0s",
	} {
		saved := "time,demand\n"
		for i, at := range strings.Fields(times) {
			saved += fmt.Sprintf("2026-10-25 %s,%d\n", at, i)
		}
		trace, err := read(saved)
		if err != nil {
			t.Fatalf("%s: %v", times, err)
		}
		got := ""
		for _, r := range trace.Readings {
			got += fmt.Sprint(*r.Demand, " ")
		}
		got += "in " + trace.Readings[len(trace.Readings)-1].At.Sub(trace.Readings[0].At).String()
		if len(trace.Warnings) > 0 {
			got += ", warned"
		}
		if got != want {
			t.Errorf("%s gave %s, want %s", times, got, want)
		}
	}
}

func play(t *testing.T, saved string, settle time.Duration) Report {
	t.Helper()
	spec, _ := policy.ParseSpec("{target: {mean_age: 120ms}, commit: {speedup: 100}, delay: {kind: exponential, mean: 1s}, capacity: {reads_per_node: 125}}")
	trace, err := read(saved)
	if err != nil {
		t.Fatal(err)
	}
	report, err := Run(t.Context(), trace, spec, policy.Stability{Settle: settle, MinGain: 0.01}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestReplayWithGivenReplicas(t *testing.T) {
	// Read sizes 10, 8, 10, then 5 as the demand of 1,000 is more than 50 replicas can serve at 8.
	const saved = "0,100,200\n3600,100,50\n7200,100,200\n10800,1000,50\n"
	r := play(t, saved, 0)
	want := Cost{OutOfTarget: 3600, ReplicaHours: 500, ReadLoad: 3600 * (1000 + 800 + 1000 + 5000)}
	if r.Changes != 3 || r.Resizes != 3 || r.Cost != want || r.Fixed != (Fixed{200, policy.Pair{Leaders: 1, ReadSize: 10}, Cost{0, 800, 3600 * 13000}, true}) {
		t.Errorf("got %+v", r)
	}
	if r := play(t, saved, 2*time.Hour); r.Changes != 1 {
		t.Errorf("with settling: %d changes, want 1", r.Changes)
	}
}

func TestReplicasFollowTheAdviceAndTimersFireBetweenRows(t *testing.T) {
	// 99 replicas at read size 9 serve 1,100; one replica serves 100. The peak lasts half an hour past its end.
	r := play(t, "0,1100\n3600,100\n", 30*time.Minute)
	if r.Fixed.Replicas != 99 || r.ReplicaHours != 99*1.5+0.5 || r.Changes != 1 || r.OutOfTarget != 0 {
		t.Errorf("got %+v", r)
	}
}

func FuzzReadTrace(f *testing.F) {
	for _, saved := range goodTraces {
		f.Add(saved)
	}
	for saved := range badTraces {
		f.Add(saved)
	}
	f.Fuzz(func(t *testing.T, saved string) {
		trace, err := read(saved)
		for i := 1; err == nil && i < len(trace.Readings); i++ {
			if r := trace.Readings[i]; !r.At.After(trace.Readings[i-1].At) || r.Demand != nil && *r.Demand < 0 || r.Replicas < 0 {
				t.Fatalf("read %s", outline(trace))
			}
		}
	})
}

func TestExportedTraces(t *testing.T) {
	const minutes = "0s 9000 0; 1m0s 9500 0; 2m0s 10000 0; 3m0s 10500 0; "
	for names, want := range map[string]string{
		"psql_trace.txt mysql_trace.txt":                     minutes + "4m0s 11000 0; 5m0s 11500 0; ",
		"grafana_k.csv grafana_reqs.csv":                     "0s 950 0; 1m0s 1200 0; 2m0s 12500 0; 3m0s 980 0; ",
		"grafana_epoch_ms.csv query_range.json unsorted.csv": minutes,
		"long_two_series.csv":                                "0s 5000 0; 1m0s 5100 0; 2m0s 5200 0; 3m0s 5300 0; ",
		"dst_repeat.csv":                                     "0s 9000 0; 30m0s 9100 0; 1h0m0s 9200 0; 1h30m0s 9300 0; 2h0m0s 9400 0; 2h30m0s 9500 0; ",
	} {
		for name := range strings.FieldsSeq(names) {
			saved, err := file.Open("../../../cmd/freshd/testdata/exports/"+name, nil)
			if err != nil {
				t.Fatal(err)
			}
			labels := map[string][]string{"long_two_series.csv": {"Series=db-a"}}[name]
			if trace, err := ReadTrace(saved, TraceOptions{Labels: labels}); outline(trace) != want || err != nil {
				t.Errorf("%s gave %s%v", name, outline(trace), err)
			}
		}
	}
}

func TestATraceOfTooManyRowsIsRefusedByItsCount(t *testing.T) {
	t.Parallel()
	if _, err := read("time,demand\n" + strings.Repeat("1,1\n", maxRows+1)); err == nil || !strings.Contains(err.Error(), "this has 2,000,001") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyFewModestWholeValuesLookLikeSizes(t *testing.T) {
	for cells, want := range map[string]bool{"3 3 4 4": true, "3 4 5 6": false, "2.5 2.5 3 3": false, "9000 9000 9000": false} {
		if got := looksLikeSizes(strings.Fields(cells)); got != want {
			t.Errorf("%s: got %v", cells, got)
		}
	}
}
