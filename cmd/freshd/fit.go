package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/offline/block"
	"github.com/freshd/freshd/internal/offline/delays"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/view/chart"
)

func newFit() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fit FILE",
		Short: "Fit a delay distribution to measurements",
		Long: `Fit delay distributions by maximum likelihood, rank them, and print the best as a spec's delay block.
The rest of the output is YAML comments, so all of it can be added to a spec.

FILE holds samples (CSV, plain text, a table from psql or mysql, pt-heartbeat's output, or JSON from
Prometheus or CloudWatch), a Prometheus histogram, an HdrHistogram table, or percentiles (lines such as
"p99 20ms", or the output of redis-benchmark, YCSB or nodetool). It is - for standard input. A unit is
never guessed: it comes from --unit, a name such as lag_ms, or a suffix such as 12ms.`,
		Example: `  freshd fit lags.csv --column lag --unit ms --plot fit.png
  freshd fit lags.csv --column db1_lag_ms --column db2_lag_ms
  freshd fit metrics.prom --metric apply_delay_seconds --label zone=a
  freshd fit --percentiles p10=1ms,p50=2ms,p90=6ms,p99=25ms`,
	}
	var opts delays.Options
	plot := addPlot(cmd, "the best fits over the data")
	addUnit(cmd, &opts.Unit)
	addDecimal(cmd, &opts.Decimal)
	cmd.Flags().StringArrayVar(&opts.Columns, "column", nil, "`name` or number of the column of samples; repeat it for one column for each server")
	cmd.Flags().StringVar(&opts.Counts, "counts", "", "`name` or number of the column that says how often each delay was seen, or none")
	cmd.Flags().StringVar(&opts.Cumulative, "cumulative", "", "`name` or number of the column that says what share, or count, lies up to each delay")
	cmd.MarkFlagsMutuallyExclusive("counts", "cumulative")
	cmd.Flags().StringVar(&opts.Metric, "metric", "", "`name` of the Prometheus histogram")
	cmd.Flags().StringArrayVar(&opts.Labels, "label", nil, "keep only series with this `name=value`; may be repeated")
	typed := cmd.Flags().String("percentiles", "", "`list` such as p50=2ms,p99=25ms, in place of FILE")

	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *typed != "" {
			return noArguments(cmd, args)
		}
		return oneArgument("file")(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name := append(args, "--percentiles")[0]
		data, err := readDelays(cmd, args, *typed, opts)
		if err != nil {
			return err
		}
		fits, err := data.Fit(cmd.Context())
		if err != nil {
			warn(cmd, data.Warnings)
			return inFile(name, fmt.Errorf("read %s, but %w", data.Description, err))
		}
		report := delays.NewReport(data, fits)
		warn(cmd, report.Warnings)
		if err := emit(cmd, report, func(s *sheet) { s.fit(report) }); err != nil || plot.path == "" {
			return err
		}
		return plot.save(chart.Fits(data.Curve(), fits)...)
	}
	return cmd
}

func readDelays(cmd *cobra.Command, args []string, typed string, opts delays.Options) (delays.Data, error) {
	if len(args) == 0 {
		data, err := delays.ReadPercentiles(typed, opts)
		return data, inFile("--percentiles", err)
	}
	saved, err := file.Open(args[0], cmd.InOrStdin())
	if err != nil {
		return delays.Data{}, err
	}
	defer saved.Close()
	data, err := delays.Read(saved, opts)
	return data, inFile(args[0], err)
}

func (s *sheet) fit(r delays.Report) {
	var notes sheet
	notes.paragraph("Read " + r.Data + ". " + strings.Join(r.Notes, " "))
	rows := [][]string{{"FIT", "GOOD", "BIC ABOVE BEST", "CDF GAP"}}
	for _, check := range r.Ranking[0].Least {
		rows[0] = append(rows[0], fmt.Sprint("LEAST OF ", check.ReadSize))
	}
	lowest := slices.MinFunc(r.Ranking, func(a, b delays.Ranked) int { return cmp.Compare(a.BIC, b.BIC) }).BIC
	for _, fit := range r.Ranking {
		row := []string{fit.Family, map[bool]string{true: "yes", false: "no"}[fit.Good], fmt.Sprintf("%.0f", fit.BIC-lowest), fmt.Sprintf("%.1f%%", 100*fit.Distance)}
		for _, check := range fit.Least {
			if miss := float64(check.Fit/check.Data - 1); miss < 10 {
				row = append(row, fmt.Sprintf("%+.1f%%", 100*miss))
			} else {
				row = append(row, "far above")
			}
		}
		rows = append(rows, row)
	}
	notes.table(rows)
	notes.paragraph("LEAST OF r is the fit's error in the mean of the least of r delays, which is what a read of r followers waits for.")
	notes.warnings(r.Warnings)
	if r.Empirical != nil {
		notes.gap()
		notes.out.WriteString(r.Empirical.YAML())
	}
	if r.Rounds != nil {
		notes.paragraph("The fit takes the servers as alike and independent. Under followers: stream, this delay keeps how they lag together:")
		notes.out.WriteString(block.Field("delay", *r.Rounds))
		notes.paragraph("For freshd route, give each server below the name that the balancer knows, and add the primary as {name: NAME, primary: true}.")
	}
	s.line("") // in case this is appended to a file with no last line end
	for line := range strings.Lines(notes.out.String()) {
		s.line("%s", strings.TrimSpace("# "+line))
	}
	s.gap()
	s.out.WriteString(r.Delay.YAML())
	if r.Servers != nil {
		s.out.WriteString(block.Field("servers", r.Servers))
	}
}
