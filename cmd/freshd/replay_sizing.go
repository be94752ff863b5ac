package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/chart"
)

// replaySizing plays a trace of demand against the sizing rules and their lead time.
func (r *replayer) replaySizing(cmd *cobra.Command, trace replay.Trace) error {
	var bar progress
	report, err := replay.RunSizing(cmd.Context(), trace, r.spec, r.stability, r.warmUp, bar.start("replaying"))
	bar.clear()
	if err != nil {
		return err
	}
	if r.sizesPath != "" {
		if err := writeSizes(r.sizesPath, report); err != nil {
			return failed(fmt.Errorf("--sizes: %w", err))
		}
	}
	warn(cmd, report.Warnings)
	if err := emit(cmd, report, func(s *sheet) { s.sizingReplay(report) }); err != nil || r.plot.path == "" {
		return err
	}
	return r.plot.save(chart.SizingReplay(report.Sizing)...)
}

// writeSizes gives what was ordered at each row, with times as dates or seconds as the trace has them.
func writeSizes(path string, report replay.Report) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	out, moments := bufio.NewWriter(f), report.Sizing.Moments
	fmt.Fprintln(out, "time,replicas")
	for i, m := range moments {
		if i > 0 && m.Row == moments[i-1].Row {
			continue
		}
		at := report.Sizing.Start.Add(m.From)
		when := at.UTC().Format(time.RFC3339Nano)
		if report.Columns.TimeUnit != "dates" {
			when = strconv.FormatFloat(float64(at.UnixMicro())/1e6, 'f', -1, 64)
		}
		fmt.Fprintf(out, "%s,%d\n", when, m.Ordered)
	}
	return errors.Join(out.Flush(), f.Close())
}

func seconds(x float64) time.Duration { return time.Duration(x * float64(time.Second)) }

func (s *sheet) sizingReplay(report replay.Report) {
	r := report.Sizing
	s.line("%s over %s, of which %s are scored. A new replica serves after %s.",
		text.Plural(report.Rows, "row"), text.Span(seconds(report.Duration)), text.Span(seconds(r.Scored)), text.Span(seconds(r.LeadTime)))
	s.columnsRead(report.Columns)
	rows := [][]string{{"SIZED BY", "REPLICA-HOURS", "TIME SHORT", "RESIZES", "A DAY"}}
	add := func(name string, o replay.Outcome) {
		rows = append(rows, []string{
			name, text.Grouped(int(o.ReplicaHours + 0.5)), text.Decimal(100*o.ShortRatio, 3) + "%", text.Grouped(o.Resizes), text.Decimal(float64(o.Resizes)*86400/r.Scored, 3),
		})
	}
	hpa := func(h replay.HPA) string {
		return fmt.Sprintf("HPA at %.0f%%, held %s", 100*h.Utilization, text.Span(seconds(h.Hold)))
	}
	add("freshd", r.Outcome)
	add("fixed at "+text.Grouped(r.Fixed.Replicas), r.Fixed.Outcome)
	add(hpa(r.HPA), r.HPA.Outcome)
	if r.TunedHPA != nil {
		add(hpa(*r.TunedHPA)+", tuned afterwards", r.TunedHPA.Outcome)
	}
	s.table(rows)
}
