package main

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
)

// replayer is one run of freshd replay.
type replayer struct {
	specFile *specFlag
	plot     *plotFlag
	opts     replay.TraceOptions
	// For a trace of demand under sizing.
	warmUp    time.Duration
	sizesPath string
	// For a recording of lags.
	isLags          bool
	unit, threshold time.Duration
	demand          *float64

	path      string
	saved     file.Text
	spec      policy.Spec
	stability policy.Stability
}

func newReplay() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay TRACE",
		Short: "Run recorded demand or lag through the daemon's rules",
		Long: `Run a recording through the daemon's own rules, and compare with simpler ways.

TRACE is CSV, a table from psql or mysql, or JSON from Prometheus or CloudWatch. Times are dates or
seconds. A blank cell is missing, not zero. Beside the time it has one of these:

  A demand in reads a second, and optionally replicas. With sizing in the spec, new replicas take the
  lead time, and the rivals are a fixed size and Kubernetes' HPA. Without it, a trace with no replicas
  takes replicas_needed at once, and the rival is one fixed setting.

  Each replica's lag: a column for each, or one column beside a label that names the replica.
  The rivals are round robin and a threshold.`,
		Example: `  freshd replay configs/trace.csv --spec configs/specs/capacity.yaml --settle 30m --plot replay.png
  freshd replay demand.csv --spec configs/specs/sizing.yaml --warm-up 7d --sizes sizes.csv
  freshd replay lags.csv --spec target.yaml --threshold 200ms`,
		Args: oneArgument("trace file"),
	}
	r := &replayer{specFile: addSpec(cmd), plot: addPlot(cmd, "the replay"), threshold: 100 * time.Millisecond}
	require(cmd, "spec")
	addTraceFlags(cmd, &r.opts)
	addFlag(cmd, &r.warmUp, "warm-up", history.ParseSpan, "with sizing, the `time` at the start that is not scored, such as 7d")
	cmd.Flags().StringVar(&r.sizesPath, "sizes", "", "with sizing, write the size ordered at each row to a CSV `file`")
	cmd.Flags().BoolVar(&r.isLags, "lags", false, "take the columns for lags, where their names do not say so")
	addUnit(cmd, &r.unit)
	addFlag(cmd, &r.threshold, "threshold", text.Duration, "with lags, the `time` at which the rival takes a replica out (default 100ms)")
	addDemand(cmd, &r.demand)
	config.AddFlags(cmd.Flags(), config.Stability)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// The longest trace takes about 180 MB. Without this, garbage would double that.
		debug.SetMemoryLimit(200 << 20)
		r.path = args[0]
		return r.run(cmd)
	}
	return cmd
}

// addTraceFlags adds the flags that settle how a trace is read.
func addTraceFlags(cmd *cobra.Command, opts *replay.TraceOptions) {
	cmd.Flags().StringVar(&opts.Column, "column", "", "`name` or number of the demand's column, or of the lag's")
	cmd.Flags().StringVar(&opts.ReplicasColumn, "replicas-column", "", "`name` or number of the column that counts the replicas, or with lags names them; or none")
	cmd.Flags().StringArrayVar(&opts.Labels, "label", nil, "keep only the series with this `name=value`; may be repeated")
	addFlag(cmd, &opts.Scale, "scale", func(s string) (float64, error) {
		scale, err := text.Number(s)
		if err == nil && scale == 0 {
			err = errors.New("must be more than zero")
		}
		return scale, err
	}, "`factor` by which to multiply the demand")
	addFlag(cmd, &opts.Dates, "dates", oneOf(map[string]replay.DateOrder{"dmy": replay.DayFirst, "mdy": replay.MonthFirst}, "dmy or mdy"),
		"`order` of a date such as 01/02/2026: dmy or mdy")
	addDecimal(cmd, &opts.Decimal)
}

func (r *replayer) run(cmd *cobra.Command) error {
	if r.path == "-" && r.specFile.path == "-" {
		return errors.New("only one of the trace and the spec can come from standard input")
	}
	c, err := config.Load(cmd.Flags(), cmd.InOrStdin())
	if err != nil {
		return err
	}
	spec, _, err := r.specFile.read(cmd)
	if err != nil {
		return err
	}
	r.spec, r.stability = spec.Over(c.Settings.Defaults), c.Settings.Stability
	if r.saved, err = file.Open(r.path, cmd.InOrStdin()); err != nil {
		return err
	}
	defer r.saved.Close()
	hasLags := r.isLags || replay.HoldsLags(r.saved, r.opts, r.spec.MaxDemand(1, 1) > 0)
	_, sized := r.spec.Sizing()
	switch changed := cmd.Flags().Changed; {
	case (hasLags || !sized) && (changed("sizes") || changed("warm-up")):
		return errors.New("--sizes and --warm-up need a trace of demand, and sizing in the spec")
	case hasLags && changed("scale"):
		return errors.New("--scale is for a trace of demand; give the unit of lags with --unit")
	case hasLags:
		return r.replayLags(cmd)
	case changed("threshold") || changed("unit") || changed("demand"):
		return errors.New("--threshold, --unit and --demand are for a recording of lags; if this is one, give --lags")
	}
	trace, err := replay.ReadTrace(r.saved, r.opts)
	if err != nil {
		return inFile(r.path, err)
	}
	if sized {
		return r.replaySizing(cmd, trace)
	}
	var bar progress
	report, err := replay.Run(cmd.Context(), trace, r.spec, r.stability, bar.start("replaying"))
	bar.clear()
	if err != nil {
		return err
	}
	warn(cmd, report.Warnings)
	if err := emit(cmd, report, func(s *sheet) { s.replay(report, r.spec.SinglePrimary()) }); err != nil || r.plot.path == "" {
		return err
	}
	return r.plot.save(chart.Replay(report)...)
}

func (s *sheet) columnsRead(c replay.Columns) {
	if c.Series != "" {
		s.line("The series is %s.", c.Series)
	}
	s.line("Times are from %q, as %s, and demand from %q, in %s.", c.Time, c.TimeUnit, c.Demand, c.DemandUnit)
}

func (s *sheet) replay(r replay.Report, singlePrimary bool) {
	span := func(length float64) string { return text.Span(seconds(length)) }
	amount := func(label string, advised, fixed float64) []string {
		cell := func(x float64) string {
			if x >= 1000 && x < 1e18 {
				return text.Grouped(int(x + 0.5))
			}
			return text.Decimal(x, 4)
		}
		row := []string{label, cell(advised), cell(fixed)}
		if fixed > 0 && r.Fixed.ServesPeak {
			row[1] += fmt.Sprintf(" (%s of fixed)", text.Percent(advised/fixed))
		}
		return row
	}
	s.line("%s over %s, with a settle time of %s.", text.Plural(r.Rows, "row"), span(r.Duration), span(r.Settle))
	c, replicas := r.Columns, "There is no replicas column, so the shard takes the size advised."
	if c.Replicas != "" {
		replicas = fmt.Sprintf("Replicas are from %q.", c.Replicas)
	}
	s.columnsRead(c)
	s.line("%s", replicas)
	rows := [][]string{
		{"", "ADVISED", "FIXED"},
		{"changes of pair", text.Grouped(r.Changes), "0"},
		{"changes of size", text.Grouped(r.Resizes), "0"},
		{"time out of target", span(r.OutOfTarget), span(r.Fixed.OutOfTarget)},
		amount("replica-hours", r.ReplicaHours, r.Fixed.ReplicaHours),
		amount("replica reads", r.ReadLoad, r.Fixed.ReadLoad),
	}
	if singlePrimary {
		rows[1][0] = "changes of read size"
	}
	if r.Fixed.ServesPeak {
		s.line("The fixed setting is %s, %v.", text.Plural(r.Fixed.Replicas, "replica"), wording.Pair(r.Fixed.Pair, singlePrimary))
	} else {
		for i := range rows {
			rows[i] = rows[i][:2]
		}
	}
	s.table(rows)
	s.warnings(r.Warnings)
}
