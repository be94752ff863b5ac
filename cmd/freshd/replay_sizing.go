package main

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/internal/view/wording"
)

// replaySizing plays a trace of demand against the sizing rules and their lead time.
func (r *replayer) replaySizing(cmd *cobra.Command, trace replay.Trace) error {
	report, err := replay.RunSizing(cmd.Context(), trace, r.spec, r.stability, r.warmUp)
	if err != nil {
		return err
	}
	if r.sizesPath != "" {
		if err := os.WriteFile(r.sizesPath, sizesByRow(trace, report.Sizing.Moments), 0o644); err != nil {
			return failed(fmt.Errorf("--sizes: %w", err))
		}
	}
	warn(cmd, report.Warnings)
	if err := emit(cmd, report, func(s *sheet) { s.sizingReplay(report) }); err != nil || r.plot.path == "" {
		return err
	}
	return r.plot.save(chart.SizingReplay(report.Sizing)...)
}

// sizesByRow gives what was ordered at each row, with times as dates or seconds as the trace has them.
func sizesByRow(trace replay.Trace, moments []replay.Moment) []byte {
	out := bytes.NewBufferString("time,replicas\n")
	for i, m := range moments {
		if i > 0 && m.Row == moments[i-1].Row {
			continue
		}
		at := trace.Readings[m.Row].At
		when := at.UTC().Format(time.RFC3339Nano)
		if trace.Columns.TimeUnit != "dates" {
			when = strconv.FormatFloat(float64(at.UnixMicro())/1e6, 'f', -1, 64)
		}
		fmt.Fprintf(out, "%s,%d\n", when, m.Ordered)
	}
	return out.Bytes()
}

func seconds(x float64) time.Duration { return time.Duration(x * float64(time.Second)) }

func (s *sheet) sizingReplay(report replay.Report) {
	r := report.Sizing
	s.line("%s over %s, of which %s are scored. A new replica serves after %s.",
		text.Plural(report.Rows, "row"), wording.Span(seconds(report.Duration)), wording.Span(seconds(r.Scored)), wording.Span(seconds(r.LeadTime)))
	s.columnsRead(report.Columns)
	rows := [][]string{{"SIZED BY", "REPLICA-HOURS", "TIME SHORT", "RESIZES", "A DAY"}}
	add := func(name string, o replay.Outcome) {
		rows = append(rows, []string{
			name, text.Grouped(int(o.ReplicaHours + 0.5)), text.Decimal(100*o.ShortRatio, 3) + "%", text.Grouped(o.Resizes), text.Decimal(float64(o.Resizes)*86400/r.Scored, 3),
		})
	}
	hpa := func(h replay.HPA) string {
		return fmt.Sprintf("HPA at %.0f%%, held %s", 100*h.Utilization, wording.Span(seconds(h.Hold)))
	}
	add("freshd", r.Outcome)
	add("fixed at "+text.Grouped(r.Fixed.Replicas), r.Fixed.Outcome)
	add(hpa(r.HPA), r.HPA.Outcome)
	if r.TunedHPA != nil {
		add(hpa(*r.TunedHPA)+", tuned afterwards", r.TunedHPA.Outcome)
	}
	s.table(rows)
}
