package main

import (
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

type simulateResult struct {
	Replicas int `json:"replicas"`
	policy.Pair
	Seed               uint64            `json:"seed"`
	Reads              int               `json:"reads"`
	Confidence         float64           `json:"confidence"`
	MeanAge            policy.Seconds    `json:"mean_age_seconds"`
	MeanAgeInterval    [2]policy.Seconds `json:"mean_age_interval_seconds"`
	TailQuantile       float64           `json:"tail_quantile"`
	TailAge            policy.Seconds    `json:"tail_age_seconds"`
	TailAgeInterval    [2]policy.Seconds `json:"tail_age_interval_seconds"`
	Consistent         float64           `json:"consistent_read_probability"`
	ConsistentInterval [2]float64        `json:"consistent_read_interval"`
	Predicted          policy.Figures    `json:"predicted"`
	Warnings           []string          `json:"warnings"`
	// The lags are given for a spec with a lag target.
	MeanLag *estimate `json:"mean_lag,omitempty"`
	TailLag *estimate `json:"tail_lag,omitempty"`
	// These are given under synchronous.
	Commit     *estimate      `json:"commit,omitempty"`
	TailCommit *estimate      `json:"tail_commit,omitempty"`
	OldReads   *shareEstimate `json:"old_reads,omitempty"`
}

type shareEstimate struct {
	Value    float64    `json:"probability"`
	Interval [2]float64 `json:"interval"`
}

type estimate struct {
	Value    policy.Seconds    `json:"seconds"`
	Interval [2]policy.Seconds `json:"interval_seconds"`
}

func newSimulate() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "simulate",
		Short:   "Play out writes and reads, and compare with the prediction",
		Example: "  freshd simulate --spec configs/specs/paper.yaml --replicas 50 --leaders 2 --read-size 8 --seed 7",
		Args:    noArguments,
	}
	var at model.Layout
	opts, specFile := model.SimulateOptions{Precision: 0.01}, addSpec(cmd)
	addLayout(cmd, &at)
	cmd.Flags().Uint64Var(&opts.Seed, "seed", 1, "the same `number` gives the same run")
	addFlag(cmd, &opts.Reads, "reads", func(s string) (int, error) { return text.Count(s, 100, model.MaxReads) },
		"`number` of reads to play (default: until both ages are known to ±1%)")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		spec, err := specFile.whole(cmd, false)
		if err != nil {
			return err
		}
		if err := settleLeaders(&at, spec); err != nil {
			return err
		}
		predicted, err := policy.Evaluate(cmd.Context(), spec, at)
		if err != nil {
			return err
		}
		system, _ := spec.System() // whole has checked it
		var bar progress
		opts.TailQuantile, opts.Progress = spec.TailQuantile(), bar.start("simulating")
		sim, err := model.Simulate(cmd.Context(), system, at, opts)
		if bar.clear(); err != nil {
			return failed(err)
		}
		interval := func(e model.Estimate) [2]policy.Seconds {
			return [2]policy.Seconds{policy.Seconds(e.Low), policy.Seconds(e.High)}
		}
		r := simulateResult{
			at.Replicas, predicted.Pair, opts.Seed, sim.Reads, model.Confidence,
			policy.Seconds(sim.MeanAge.Value), interval(sim.MeanAge), opts.TailQuantile, policy.Seconds(sim.TailAge.Value), interval(sim.TailAge),
			sim.Consistent.Value, [2]float64{sim.Consistent.Low, sim.Consistent.High}, predicted.Figures, predicted.Warnings, nil, nil, nil, nil, nil,
		}
		if t := spec.Target(); t.MeanLag+t.TailLag > 0 || spec.MaxCommit() > 0 {
			mean, tail := model.SimulateLag(cmd.Context(), system, at, opts.Seed, sim.Reads, opts.TailQuantile)
			r.MeanLag, r.TailLag = &estimate{policy.Seconds(mean.Value), interval(mean)}, &estimate{policy.Seconds(tail.Value), interval(tail)}
		}
		if spec.MaxCommit() > 0 {
			commit, tail, old := model.SimulateWaits(cmd.Context(), system, at, opts.Seed, sim.Reads)
			r.Commit, r.TailCommit = &estimate{policy.Seconds(commit.Value), interval(commit)}, &estimate{policy.Seconds(tail.Value), interval(tail)}
			r.OldReads = &shareEstimate{old.Value, [2]float64{old.Low, old.High}}
		}
		if math.IsInf(sim.MeanAge.Value, 1) {
			r.Warnings = append(r.Warnings, "The run stopped early: a read looked back through millions of writes and found none applied.")
		} else if !sim.Precise {
			r.Warnings = append(r.Warnings, "The run reached its limit before ±1%. With a very heavy tail, the mean's interval is also too narrow.")
		}
		return emit(cmd, r, func(s *sheet) { s.simulation(r, spec.SinglePrimary()) })
	}
	return cmd
}

func (s *sheet) simulation(r simulateResult, singlePrimary bool) {
	age := func(name string, predicted, seen policy.Seconds, within [2]policy.Seconds) []string {
		return []string{name, predicted.String(), seen.String(), fmt.Sprintf("%v to %v", within[0], within[1])}
	}
	s.line("%s, %v: %s with seed %d", text.Plural(r.Replicas, "replica"), wording.Pair(r.Pair, singlePrimary), text.Plural(r.Reads, "read"), r.Seed)
	rows := [][]string{
		{"", "PREDICTED", "SIMULATED", text.Percent(r.Confidence) + " INTERVAL"},
		age("mean age", r.Predicted.MeanAge, r.MeanAge, r.MeanAgeInterval),
		age(text.Percentile(r.TailQuantile)+" age", r.Predicted.TailAge, r.TailAge, r.TailAgeInterval),
		{
			"consistent reads", text.Percent(r.Predicted.Consistent), text.Percent(r.Consistent),
			text.Percent(r.ConsistentInterval[0]) + " to " + text.Percent(r.ConsistentInterval[1]),
		},
	}
	if r.MeanLag != nil {
		rows = append(rows, age("mean lag", r.Predicted.Follower, r.MeanLag.Value, r.MeanLag.Interval),
			age(text.Percentile(r.TailQuantile)+" lag", r.Predicted.TailLag.Seconds, r.TailLag.Value, r.TailLag.Interval))
	}
	if old := r.OldReads; old != nil {
		rows = append(rows, age("mean commit", r.Predicted.Commit, r.Commit.Value, r.Commit.Interval),
			age("p99 commit", r.Predicted.TailCommit.Seconds, r.TailCommit.Value, r.TailCommit.Interval),
			[]string{"old reads", text.Percent(*r.Predicted.OldReads), text.Percent(old.Value), text.Percent(old.Interval[0]) + " to " + text.Percent(old.Interval[1])})
	}
	s.table(rows)
	s.warnings(r.Warnings)
}
