package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
)

func newRoute() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "route",
		Short: "Find each server's share of single reads",
		Long:  "Find the weights for the spec's servers that meet its targets and spread reads most evenly.\nThe exit code is 3 if the answer is infeasible or overloaded.",
		Example: `  freshd route --spec configs/specs/routing.yaml
  freshd route --spec configs/specs/routing.yaml --demand 9000 --plot shares.png`,
		Args: noArguments,
	}
	var demand *float64
	var leaders int
	specFile, plot := addSpec(cmd), addPlot(cmd, "each server's share against its lag")
	addDemand(cmd, &demand)
	addFlag(cmd, &leaders, "leaders", policy.ParseReplicas, "with synchronous, the `number` of leaders in force, which the weights are for (default 1)")
	require(cmd, "spec")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		spec, _, err := specFile.read(cmd)
		if err != nil {
			return err
		}
		if leaders > 0 && spec.MaxCommit() == 0 {
			return specFile.blame(errors.New("--leaders needs synchronous in the spec"))
		} else if leaders > 0 {
			spec = policy.Inputs{Spec: spec, Applied: &policy.Pair{Leaders: leaders, ReadSize: 1}}.Merged()
		}
		routing, err := policy.Route(cmd.Context(), spec, demand)
		if err != nil {
			return specFile.blame(err)
		}
		if err := emit(cmd, routing, func(s *sheet) {
			s.routing(nil, routing, spec.TailQuantile(), wording.Targets(spec))
			s.synchronous(routing.Synchronous)
			s.warnings(routing.Warnings)
		}); err != nil {
			return err
		}
		if err := plot.save(chart.Shares(routing, wording.Targets(spec))); err != nil || routing.Status == policy.OK {
			return err
		}
		return errUnmet
	}
	return cmd
}
