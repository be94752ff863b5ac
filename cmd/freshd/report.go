package main

import (
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

func newReport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report NAME",
		Short: "Show the lag that reads really got, and what happened to the servers",
		Long: `Show whether a probed shard's reads met their targets over a span of up to 30 days, when they did not,
and each ejection, return, join, departure, promotion and drain. Time that was not measured is shown as such.`,
		Example:           "  freshd report orders\n  freshd report orders --since 7d --plot week.png",
		Args:              shardArgument,
		ValidArgsFunction: completeShard,
	}
	span, plot := history.DefaultSpan, addPlot(cmd, "the lag of reads and the events")
	addFlag(cmd, &span, "since", history.ParseSpan, "how long a `time` to cover, such as 90m or 7d (default 24h)")
	config.AddFlags(cmd.Flags(), config.Etcd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withEtcd(cmd, func(conn *watch.Conn) error {
			rec, _, err := fetchShard(cmd.Context(), conn, args[0])
			if err != nil {
				return err
			}
			book, err := history.Load(cmd.Context(), conn, conn.Keys(), args[0])
			if err != nil {
				return err
			}
			report := book.Report(args[0], history.LimitsOf(rec), span, time.Now())
			if err := emit(cmd, report, func(s *sheet) { s.report(report, rec) }); err != nil {
				return err
			}
			return plot.save(chart.Delivered(report)...)
		})
	}
	return cmd
}

// listedEvents bounds the events in a report's text. JSON has them all.
const listedEvents = 40

func (s *sheet) report(r history.Report, rec policy.Recommendation) {
	whole := r.Delivered
	s.paragraph(wording.Verdict(whole.Delivered))
	s.facts([]wording.Fact{
		{Label: "shard", Value: r.Shard}, {Label: "until", Value: wording.Time(r.To)},
		{Label: "measured", Value: text.Span(time.Duration(whole.Measured)*time.Second) + " of " + text.Span(r.To.Sub(r.From).Round(time.Second))},
	}, wording.OfDelivered(whole.Delivered, rec.TailQuantile, rec.Target), []wording.Fact{
		{Label: "pauses", Value: text.Grouped(whole.Pauses)}, {Label: "ejections", Value: text.Grouped(whole.Ejections)},
	})
	if rec.Routing == nil || rec.Routing.Delivered == nil {
		s.paragraph("No probe watches this shard now, and only a probe can tell what reads get.")
	} else if doubt := wording.NotMeasuredNow(*rec.Routing); doubt != "" {
		s.paragraph(doubt)
	}
	rows := [][]string{{"FROM (UTC)", "FOR", "STATUS", "MEAN LAG", "STALE", "BUDGET", "PAUSES", "EJECTIONS"}}
	for _, p := range r.Spells {
		status := string(p.Status)
		if !p.MeanLag.Known {
			status = "not measured"
		}
		rows = append(rows, []string{
			p.From.Format(time.DateTime), text.Span(p.To.Sub(p.From).Round(time.Second)), status, p.MeanLag.String(),
			wording.Stale(p.Delivered), wording.Budget(p.Delivered), strconv.Itoa(p.Pauses), strconv.Itoa(p.Ejections),
		})
	}
	s.table(rows)
	if len(r.Events) == 0 {
		return
	}
	rows = [][]string{{"AT (UTC)", "SERVER", "EVENT", "REASON"}}
	for _, e := range r.Events[max(0, len(r.Events)-listedEvents):] {
		rows = append(rows, []string{e.At.Format(time.DateTime), e.Label(), string(e.Kind), e.Story()})
	}
	s.table(rows)
	if earlier := len(r.Events) - listedEvents; earlier > 0 {
		s.line("-o json has %s more.", text.Plural(earlier, "earlier event"))
	}
}
