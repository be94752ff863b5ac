package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/duty"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

func newGet() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get [NAME]",
		Short: "Show the fleet and its daemons, or one shard with its explanation",
		Example: `  freshd get
  freshd get orders -o json
  freshd get --watch`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return shardArgument(cmd, args)
		},
		ValidArgsFunction: completeShard,
	}
	follow := cmd.Flags().BoolP("watch", "w", false, "print each change as one line, until interrupted")
	config.AddFlags(cmd.Flags(), config.Etcd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withEtcd(cmd, func(conn *watch.Conn) error {
			daemons, err := conn.Daemons(cmd.Context())
			if errors.Is(err, context.DeadlineExceeded) {
				return err
			} else if err == nil && len(daemons) == 0 {
				cmd.PrintErrf("freshd: no daemon is running on %s, so the advice may be out of date\n", text.Printable(conn.Keys().Prefix()))
			}
			// Any other refusal may be of a user who only reads.
			full := errors.Is(conn.Writable(cmd.Context()), rpctypes.ErrNoSpace)
			switch {
			case *follow:
				ctx, stop := untilStopped(cmd)
				defer stop()
				return printChanges(ctx, cmd, conn, strings.Join(args, ""))
			case len(args) == 1:
				return getShard(cmd, conn, args[0], duty.ReadRoll(daemons), full)
			}
			return getFleet(cmd, conn, duty.ReadRoll(daemons), full)
		})
	}
	return cmd
}

func getShard(cmd *cobra.Command, conn *watch.Conn, name string, roll duty.Roll, full bool) error {
	rec, _, err := fetchShard(cmd.Context(), conn, name)
	if err != nil {
		return err
	}
	if full {
		rec = frozen(rec)
	}
	return emit(cmd, rec, func(s *sheet) {
		facts := demandNow(cmd.Context(), conn, name)
		if probers := roll.Of(roll.SourceOf(name)); len(roll) > 1 && len(probers) > 0 {
			facts = append(facts, wording.Fact{Label: "probed by", Value: wording.Probers(probers)})
		}
		s.recommendation(rec, facts...)
	})
}

// frozen returns advice that a full etcd keeps from being rewritten, with nothing in it that passes for the present.
func frozen(rec policy.Recommendation) policy.Recommendation {
	why := "etcd is full, so this dates from " + wording.Time(rec.UpdatedAt) + ". The daemons go on steering; their pages show the present."
	rec.Status, rec.Warnings = policy.Waiting, append(rec.Warnings, why)
	if rec.Routing != nil {
		rec.Routing.Status, rec.Routing.Horizon = policy.Waiting, nil
		if d := rec.Routing.Delivered; d != nil {
			*d = policy.Delivered{Status: policy.Unknown, Basis: d.Basis, Window: d.Window}
		}
	}
	return rec
}

// demandNow gives nothing if the demand is not known, or may not be read.
func demandNow(ctx context.Context, conn *watch.Conn, name string) []wording.Fact {
	var stored watch.Shard
	folder := conn.Keys().Input(name, "")
	for _, input := range []string{watch.Demand, watch.Sources} {
		if conn.List(ctx, folder+input, func(key, value string) {
			stored.Inputs = append(stored.Inputs, watch.Input{Key: strings.TrimPrefix(key, folder), Value: value})
		}) != nil {
			return nil
		}
	}
	if demand := inputs.Read(conn.Keys(), name, stored, policy.Spec{}).Demand; demand != nil {
		return []wording.Fact{{Label: "demand now", Value: text.Rate(*demand)}}
	}
	return nil
}

type fleetResult struct {
	Shards  []policy.Recommendation `json:"shards"`
	Daemons []duty.Summary          `json:"daemons"`
}

func getFleet(cmd *cobra.Command, conn *watch.Conn, roll duty.Roll, full bool) error {
	fleet, prefix := fleetResult{[]policy.Recommendation{}, roll.Summaries()}, conn.Keys().Recommendation("")
	if err := conn.List(cmd.Context(), prefix, func(key, document string) {
		rec := wording.Read(strings.TrimPrefix(key, prefix), document)
		if full {
			rec = frozen(rec)
		}
		fleet.Shards = append(fleet.Shards, rec)
	}); err != nil {
		return err
	}
	return emit(cmd, fleet, func(s *sheet) {
		if len(fleet.Shards) == 0 {
			s.line("There are no recommendations under %s. Add a shard with freshd set.", conn.Keys().Prefix())
		} else {
			s.fleet(fleet.Shards)
		}
		if rows := wording.Daemons(fleet.Daemons); rows != nil {
			s.table(append([][]string{inCapitals(wording.DaemonColumns)}, rows...))
		}
	})
}

func (s *sheet) fleet(shards []policy.Recommendation) {
	headings, figures := wording.Fleet(shards)
	rows := [][]string{inCapitals(slices.Concat([]string{"shard", "status"}, headings, []string{"note"}))}
	for i, rec := range shards {
		rows = append(rows, slices.Concat([]string{rec.Shard, string(wording.Shown(rec))}, figures[i], []string{text.ClipTo(wording.Note(rec), 80)}))
	}
	s.table(rows)
}

func inCapitals(headings []string) (capitals []string) {
	for _, heading := range headings {
		capitals = append(capitals, strings.ToUpper(heading))
	}
	return capitals
}

type deletion struct {
	Shard   string `json:"shard"`
	Deleted bool   `json:"deleted"`
}

// printChanges prints each recommendation as it is read from etcd, until ctx ends.
func printChanges(ctx context.Context, cmd *cobra.Command, conn *watch.Conn, shard string) error {
	if err := conn.Ping(ctx); err != nil {
		return err
	}
	printing, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	away := false
	conn.Subscribe(printing, watch.Subscription{
		Shard: shard,
		Changed: func(name, document string) {
			if err := printChange(cmd, name, document); err != nil {
				stop(err)
			}
		},
		Current: func(err error) {
			if err != nil && !away {
				cmd.PrintErrln("freshd:", text.Printable(err.Error())+"; retrying")
			}
			away = err != nil
		},
	})
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(printing)
}

func printChange(cmd *cobra.Command, name, document string) error {
	start := fmt.Sprintf("%s  %-9s", time.Now().Format(time.TimeOnly), name)
	if document == "" {
		return emit(cmd, deletion{name, true}, func(s *sheet) { s.line("%s deleted", start) })
	}
	rec := wording.Read(name, document)
	return emit(cmd, rec, func(s *sheet) {
		b := wording.BriefOf(rec)
		replicas, readSize := cmp.Or(b.Replicas, "-"), cmp.Or(b.ReadSize, "-")
		advice := fmt.Sprintf("replicas %-4s leaders %-2s read size %-3s", replicas, cmp.Or(b.Leaders, "-"), readSize)
		if wording.ByWeights(rec) {
			if count := len(rec.Routing.Servers); count > 0 {
				replicas = text.Grouped(count)
			}
			advice = fmt.Sprintf("servers  %-4s %-24s", replicas, "by weights")
		} else if rec.SinglePrimary {
			advice = fmt.Sprintf("servers  %-4s %-10s read size %-3s", replicas, "", readSize)
		}
		mean := "age " + cmp.Or(b.MeanAge, "-")
		if b.MeanLag != "" {
			mean = "lag " + b.MeanLag
		}
		s.line("%s", strings.TrimSpace(fmt.Sprintf("%s %-10s  %s %-12s target %-6s %s",
			start, wording.Shown(rec), advice, mean, cmp.Or(b.Target, "-"), text.ClipTo(wording.Note(rec), 160))))
	})
}
