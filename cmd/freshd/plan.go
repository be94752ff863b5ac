package main

import (
	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

func newPlan() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "plan",
		Short:   "Show how the read size must grow with the replica count",
		Long:    "Show one step for each read size that a growing shard needs. Leaders, age and demand are as at\nthe step's last replica count. The exit code is 3 if no shard size meets the targets.",
		Example: "  freshd plan --spec configs/specs/capacity.yaml --max-replicas 200 --plot plan.png",
		Args:    noArguments,
	}
	var opts policy.PlanOptions
	specFile, plot := addSpec(cmd), addPlot(cmd, "the staircase")
	addFlag(cmd, &opts.MaxReplicas, "max-replicas", policy.ParseReplicas, "`number` of replicas at which to stop (default: bounds.max_replicas, or 1000)")
	require(cmd, "spec")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		spec, err := specFile.whole(cmd, true)
		if err != nil {
			return err
		}
		g, err := policy.Plan(cmd.Context(), spec, opts)
		if err != nil {
			return err
		}
		if err := emit(cmd, g, func(s *sheet) { s.plan(g) }); err != nil {
			return err
		}
		if err := plot.save(chart.Staircase(g, model.Layout{})); err != nil || len(g.Steps) > 0 {
			return err
		}
		return errUnmet
	}
	return cmd
}

func (s *sheet) plan(g policy.Growth) {
	if len(g.Steps) > 0 {
		rows := [][]string{{"REPLICAS", "READ SIZE", "LEADERS", "MEAN AGE", "CAN SERVE"}}
		lags := g.Steps[0].MeanLag.Known
		if lags { // there is one primary
			rows[0][2] = "MEAN LAG"
		}
		waits := g.Steps[0].TailCommit.Known
		if waits {
			rows[0] = append(rows[0], "LEADERS", "P99 COMMIT")
		}
		for _, step := range g.Steps {
			replicas, serves := text.Grouped(step.FromReplicas), text.Rate(step.MaxDemand)
			if step.ToReplicas > step.FromReplicas {
				replicas += " to " + text.Grouped(step.ToReplicas)
			}
			if step.MaxDemand == 0 {
				serves = text.Decimal(float64(step.ToReplicas)/float64(step.ReadSize), 3) + " × one replica"
			}
			rows = append(rows, []string{replicas, text.Grouped(step.ReadSize), text.Grouped(step.Leaders), step.MeanAge.String(), serves})
			if lags {
				rows[len(rows)-1][2] = step.MeanLag.String()
			}
			if waits {
				rows[len(rows)-1] = append(rows[len(rows)-1], text.Grouped(step.Leaders), step.TailCommit.String())
			}
		}
		s.table(rows)
	}
	s.paragraph(g.Reason)
	s.warnings(g.Warnings)
}
