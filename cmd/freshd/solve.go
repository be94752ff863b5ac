package main

import (
	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/view/chart"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

func newSolve() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "solve",
		Short: "Find the leaders and read size for one shard",
		Long:  "Find the smallest read size that meets the spec's targets, and the freshest leader count for it.\nThe exit code is 3 if the answer is infeasible or overloaded.",
		Example: `  freshd solve --spec configs/specs/paper.yaml --replicas 50
  freshd solve --spec configs/specs/capacity.yaml --replicas 50 --demand 12000 --plot age.svg`,
		Args: noArguments,
	}
	var q policy.Question
	specFile, plot := addSpec(cmd), addPlot(cmd, "age against leaders, or with synchronous old reads against commit time,")
	addReplicas(cmd, &q.Replicas)
	addDemand(cmd, &q.Demand)
	require(cmd, "spec", "replicas")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if q.Spec, err = specFile.whole(cmd, true); err != nil {
			return err
		}
		rec, err := policy.Solve(cmd.Context(), q)
		if err != nil {
			return err
		}
		if err := emit(cmd, rec, func(s *sheet) { s.recommendation(rec) }); err != nil {
			return err
		}
		if rec.Synchronous != nil {
			if err := plot.save(chart.Trade(*rec.Synchronous)); err != nil {
				return err
			}
		} else if pair := rec.PairOrClosest(); plot.path != "" {
			c, err := chart.AgeAgainstLeaders(cmd.Context(), q.Spec, model.Layout{Replicas: q.Replicas, Leaders: pair.Leaders, ReadSize: pair.ReadSize})
			if err != nil {
				return err
			}
			if err := plot.save(c); err != nil {
				return err
			}
		}
		if rec.Status != policy.OK {
			return errUnmet
		}
		return nil
	}
	return cmd
}
