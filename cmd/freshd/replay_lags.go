package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/shard"
	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/model"
)

// replayLags runs a recording of lags through the probe's and the policy's own rules.
func (r *replayer) replayLags(cmd *cobra.Command) error {
	if r.spec.Target() == (model.Target{}) {
		return r.specFile.blame(errors.New("the spec has no target"))
	}
	if r.spec.MaxDemand(1, 1) > 0 && r.demand == nil {
		return r.specFile.blame(errors.New("the spec has a capacity, so give --demand"))
	} else if r.spec.MaxDemand(1, 1) == 0 && r.demand != nil {
		return r.specFile.blame(errors.New("the spec has no capacity, so --demand would change nothing"))
	}
	lags, err := replay.ReadLags(r.saved, r.opts, r.unit)
	if err != nil {
		return inFile(r.path, err)
	}
	if lags.Slow() {
		warn(cmd, []string{"The recording covers " + text.Span(lags.Length()) + ", and one of more than 12 hours can take minutes to replay."})
	}
	timeline := replay.NewTimeline(lags)
	var bar progress
	defer bar.clear()
	replaying := shard.Replaying{
		Spec: r.spec.WithoutServers().Over(weightsFirst()), Stability: r.stability, Demand: r.demand, Advised: timeline.Add, Progress: bar.start("replaying"),
	}
	if err := shard.Replay(cmd.Context(), lags, replaying); err != nil {
		return err
	}
	if reason := timeline.Reason(); reason != "" {
		return errors.New("there never were weights. " + reason)
	}
	report := timeline.Report(r.threshold)
	bar.clear()
	if err := emit(cmd, report, func(s *sheet) { s.lagReplay(report) }); err != nil {
		return err
	}
	return r.plot.save(chart.LagReplay(report))
}

func (s *sheet) lagReplay(r replay.LagReport) {
	s.paragraph(fmt.Sprintf("%s over %s, of the lags of %s. Each read is taken to open a new connection through HAProxy.",
		text.Plural(r.Rows, "row"), text.Span(seconds(r.Duration)), text.ClipTo(strings.Join(r.Replicas, ", "), 300)))
	rows := [][]string{{"READS GO BY", "TARGET", "MEAN LAG", "STALE", "BUDGET", "BUSIEST SERVER", "PRIMARY"}}
	for _, way := range []replay.Balanced{r.Freshd, r.RoundRobin, r.Threshold} {
		rows = append(rows, []string{
			way.Name, string(way.Status), way.MeanLag.String(), wording.Stale(way.Delivered), wording.Budget(way.Delivered), text.Percent(way.Busiest), text.Percent(way.Primary),
		})
	}
	s.table(rows)
	s.paragraph(fmt.Sprintf("freshd would have made %s and %s, and predicted a mean lag of %v.", text.Plural(r.Pauses, "pause"), text.Plural(r.Ejections, "ejection"), r.Predicted))
	if r.Synchronous != nil {
		s.paragraph("Its advice on how many replicas to wait for would have had " + text.Plural(r.LeaderChanges, "change") + ". An acknowledgement is taken to need as long as a replica's usual lag. At the end:")
	}
	s.synchronous(r.Synchronous)
	s.warnings(r.Warnings)
}
