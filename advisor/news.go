package advisor

import (
	"context"
	"log/slog"

	"github.com/freshd/freshd/policy"
)

// news is a change of the advice that comes first, for the log.
type news struct {
	status policy.Status
	// pair is the zero one for a shard whose reads go by weights.
	pair      policy.Pair
	byWeights bool
	replicas  int
	reason    string
	first     bool
}

func leadOf(rec policy.Recommendation) news {
	if r := rec.Routing; r != nil && r.Requested {
		return news{status: r.Status, byWeights: true, replicas: rec.Replicas, reason: r.Reason}
	}
	return news{status: rec.Status, pair: rec.Pair, replicas: rec.Replicas, reason: rec.Reason}
}

// newsOf returns nil if there is none.
func newsOf(before, after policy.Recommendation) *news {
	was, is := leadOf(before), leadOf(after)
	if was.status == is.status && was.pair == is.pair {
		return nil
	}
	is.first = was.status == ""
	return new(is)
}

func (n *news) log(ctx context.Context, log *slog.Logger, shard string) {
	level := slog.LevelInfo
	switch {
	case n.status != policy.OK && n.status != policy.Waiting:
		level = slog.LevelWarn
	case n.first:
		level = slog.LevelDebug // or a first start would log a line for every shard
	}
	switch {
	case !log.Enabled(ctx, level):
	case n.byWeights:
		log.Log(ctx, level, "recommendation", "shard", shard, "status", n.status, "replicas", n.replicas, "reason", n.reason)
	default:
		log.Log(ctx, level, "recommendation", "shard", shard, "status", n.status,
			"replicas", n.replicas, "leaders", n.pair.Leaders, "read_size", n.pair.ReadSize, "reason", n.reason)
	}
}
