package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/daemon/config"
	"github.com/freshd/freshd/internal/demand"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/offline/replay"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/watch"
)

type setResult struct {
	Shard    string   `json:"shard"`
	Written  []string `json:"written"`
	Revision int64    `json:"revision"`
}

func newSet() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set NAME",
		Short: "Check a shard's inputs and write them in one transaction",
		Long:  "Check a shard's inputs and write them in one transaction. Inputs that are not given stay as they are.",
		Example: `  freshd set orders --spec configs/specs/paper.yaml --replicas 50
  freshd set orders --demand 12000 --endpoints 127.0.0.1:2379
  freshd set orders --history demand.csv`,
		Args:              shardArgument,
		ValidArgsFunction: completeShard,
	}
	var (
		specFile = addSpec(cmd)
		replicas int
		demand   *float64
	)
	addReplicas(cmd, &replicas)
	addDemand(cmd, &demand)
	historyPath := cmd.Flags().String("history", "", "`file` of past demand, as for replay, from which sizing is to start")
	var traceOptions replay.TraceOptions
	addTraceFlags(cmd, &traceOptions)
	config.AddFlags(cmd.Flags(), config.Etcd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var inputs []watch.Input
		if cmd.Flags().Changed("spec") {
			_, document, err := specFile.read(cmd)
			if err != nil {
				return err
			}
			if len(document) > watch.MaxValueBytes {
				return specFile.blame(fmt.Errorf("%s bytes is above the limit of 1 MiB for a value in etcd; freshd fit makes samples compact", text.Grouped(len(document))))
			}
			inputs = append(inputs, watch.Input{Key: watch.Spec, Value: document})
		}
		if replicas > 0 {
			inputs = append(inputs, watch.Input{Key: watch.Replicas, Value: strconv.Itoa(replicas)})
		}
		if demand != nil {
			inputs = append(inputs, watch.Input{Key: watch.Demand, Value: strconv.FormatFloat(*demand, 'f', -1, 64)})
		}
		past, err := readHistory(cmd, *historyPath, traceOptions)
		if err != nil {
			return err
		}
		if len(inputs) == 0 && past == nil {
			return errors.New("nothing to set: give --spec, --replicas, --demand or --history")
		}
		return withEtcd(cmd, func(conn *watch.Conn) (err error) {
			result := setResult{Shard: args[0]}
			var writes []watch.Write
			for _, in := range inputs {
				result.Written = append(result.Written, in.Key)
				writes = append(writes, watch.Write{Key: conn.Keys().Input(args[0], in.Key), Value: in.Value})
			}
			if past != nil {
				write, err := historyWrite(cmd.Context(), conn, args[0], past)
				if err != nil {
					return err
				}
				result.Written, writes = append(result.Written, "history"), append(writes, write)
			}
			if result.Revision, err = conn.Write(cmd.Context(), writes...); err != nil {
				return err
			}
			return emit(cmd, result, func(s *sheet) { s.line("%s: wrote %s", result.Shard, strings.Join(result.Written, ", ")) })
		})
	}
	return cmd
}

// readHistory returns nil if there is no path.
func readHistory(cmd *cobra.Command, path string, opts replay.TraceOptions) (*demand.History, error) {
	if path == "" {
		return nil, nil
	}
	saved, err := file.Open(path, cmd.InOrStdin())
	if err != nil {
		return nil, fmt.Errorf("--history: %w", err)
	}
	defer saved.Close()
	trace, err := replay.ReadTrace(saved, opts)
	if err != nil {
		return nil, inFile(path, err)
	}
	warn(cmd, trace.Warnings)
	// An export from a host in another time zone is at most a day ahead.
	future := slices.IndexFunc(trace.Readings, func(r replay.Reading) bool { return time.Until(r.At) > 24*time.Hour })
	if future >= 0 {
		return nil, inFile(path, fmt.Errorf("a row is dated %s, which is in the future; correct or remove it", wording.Time(trace.Readings[future].At)))
	}
	past, err := replay.History(trace)
	return past, inFile(path, err)
}

// historyWrite keeps what is stored, and fills the rest from an export.
func historyWrite(ctx context.Context, conn *watch.Conn, shard string, past *demand.History) (watch.Write, error) {
	key := conn.Keys().History(shard, history.Demand)
	value, _, err := conn.Get(ctx, key)
	stored, _ := demand.Parse(value) // none, or a damaged one, is empty
	stored.History.Under(past)
	return watch.Write{Key: key, Value: stored.Encode()}, err
}
