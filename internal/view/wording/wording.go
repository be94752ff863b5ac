// Package wording puts a recommendation's figures into words, once, for both the
// terminal and the dashboard.
package wording

import (
	"fmt"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/policy"
)

// Fact is one labelled line.
type Fact struct{ Label, Value string }

// OfFigures describes what is predicted for a pair.
func OfFigures(f policy.Figures, tailQuantile float64, target policy.Targets) []Fact {
	var lags []Fact
	if target.MeanLag+target.TailLag > 0 {
		lags = []Fact{{"mean lag", against(f.Follower, target.MeanLag)}, {text.Percentile(tailQuantile) + " lag", against(f.TailLag.Seconds, target.TailLag)}}
	}
	if f.OldReads != nil {
		lags = append(lags, Fact{"old reads", text.Percent(*f.OldReads) + " straight after a write"}, Fact{"commit", fmt.Sprintf("mean %v, p99 %v", f.Commit, f.TailCommit)})
	}
	return append(lags, []Fact{
		{"mean age", against(f.MeanAge, target.MeanAge)},
		{"made of", fmt.Sprintf("%v commit + %v wait + %v follower delay", f.Commit, f.Wait, f.Follower)},
		{text.Percentile(tailQuantile) + " age", against(f.TailAge, target.TailAge)},
		{"consistent reads", text.Percent(f.Consistent)},
	}...)
}

func against(figure, limit policy.Seconds) string {
	if limit == 0 {
		return figure.String()
	}
	return fmt.Sprintf("%v (target %v)", figure, limit)
}

// Targets returns a spec's targets as a recommendation repeats them.
func Targets(spec policy.Spec) policy.Targets {
	t := spec.Target()
	return policy.Targets{MeanAge: policy.Seconds(t.MeanAge), TailAge: policy.Seconds(t.TailAge), MeanLag: policy.Seconds(t.MeanLag), TailLag: policy.Seconds(t.TailLag)}
}

// Pair names a pair. With one primary, only its read size is a choice.
func Pair(p policy.Pair, singlePrimary bool) string {
	if singlePrimary {
		return "read size " + text.Grouped(p.ReadSize)
	}
	return p.String()
}

// OfAdvice describes the pair shown and how far it goes.
func OfAdvice(rec policy.Recommendation) (facts []Fact) {
	count := func(label string, n policy.Replicas, outOfRange string) {
		if n == policy.OutOfRange {
			facts = append(facts, Fact{label, outOfRange})
		} else if n > 0 {
			facts = append(facts, Fact{label, text.Grouped(int(n))})
		}
	}
	if rec.SinglePrimary && rec.Replicas > 0 {
		facts = append(facts, Fact{"servers", "the primary and " + text.Plural(rec.Replicas-1, "replica")})
	} else {
		count("replicas", policy.Replicas(rec.Replicas), "")
		count("leaders", policy.Replicas(rec.Leaders), "")
	}
	count("read size", policy.Replicas(rec.ReadSize), "")
	if rec.Figures != nil {
		facts = append(facts, OfFigures(*rec.Figures, rec.TailQuantile, rec.Target)...)
	}
	if i := rec.Interval; i != nil {
		name, mean, tail := "age", i.MeanAge, i.TailAge
		if rec.Target.MeanLag+rec.Target.TailLag > 0 {
			name, mean, tail = "lag", i.MeanLag, i.TailLag
		}
		facts = append(facts, Fact{text.Percent(i.Confidence) + " interval", fmt.Sprintf("mean %s %v to %v, %s %v to %v", name, mean[0], mean[1], text.Percentile(rec.TailQuantile), tail[0], tail[1])})
	}
	// A few replicas say little of very many others.
	if holds := rec.HoldsUntilReplicas; !rec.SinglePrimary {
		count("holds until replicas", holds, text.Grouped(policy.MaxReplicas)+", the limit")
	} else if holds > 0 && int(holds) <= 2*rec.Replicas {
		facts = append(facts, Fact{"holds until", text.Plural(int(holds), "server") + ", if new replicas are like these"})
	}
	if rec.MaxDemand > 0 {
		facts = append(facts, Fact{"can serve", text.Rate(rec.MaxDemand)})
	}
	count("replicas needed", rec.ReplicasNeeded, "no number within bounds is enough")
	count("grow to replicas", rec.GrowToReplicas, "no larger shard within bounds is enough")
	return facts
}

// OfAlternatives describes the other pairs that a recommendation mentions, and what was observed.
func OfAlternatives(rec policy.Recommendation) (facts []Fact) {
	option := func(label string, o *policy.Option, more string) {
		if o != nil {
			mean := "mean age " + o.MeanAge.String()
			if rec.Target.MeanLag > 0 {
				mean = "mean lag " + o.Follower.String()
			}
			facts = append(facts, Fact{label, fmt.Sprintf("%v, %s%s", Pair(o.Pair, rec.SinglePrimary), mean, more)})
		}
	}
	option("closest", rec.Closest, "")
	option("optimal", rec.Optimal, "")
	if p := rec.Pending; p != nil {
		facts = append(facts, Fact{"pending", fmt.Sprintf("%v, better since %s", Pair(p.Pair, rec.SinglePrimary), Time(p.Since))})
	}
	if a := rec.Applied; a != nil {
		option("applied", &a.Option, map[bool]string{true: "; meets the targets", false: "; misses the targets"}[a.MeetsTargets])
	}
	if o := rec.Observed; o != nil {
		facts = append(facts, Fact{"observed", fmt.Sprintf("mean %v (predicted %v), p99 %v (predicted %v), over %s",
			o.MeanAge, o.PredictedMeanAge, o.P99Age, o.PredictedP99Age, text.Plural(o.Reads, "read"))})
	}
	return facts
}

// Time prints a moment to the second.
func Time(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" }

// Note says what about a shard most needs attention, or nothing if all is well.
func Note(rec policy.Recommendation) string {
	_, help, _ := strings.Cut(rec.Reason, "To meet it, ")
	switch {
	case ByWeights(rec):
		return routingNote(rec)
	case rec.Status == policy.Overloaded && rec.GrowToReplicas > 0:
		return fmt.Sprintf("Cannot both serve the demand and meet the target. Grow to %s.", text.Plural(int(rec.GrowToReplicas), "replica"))
	case rec.Status == policy.Infeasible && help != "":
		return "The target is out of reach. To meet it, " + help
	case rec.Status == policy.Waiting && len(rec.Warnings) > 0:
		return rec.Warnings[len(rec.Warnings)-1] + " " + rec.Reason // a source's warning comes last, and is the cause
	case rec.Status != policy.OK:
		return rec.Reason
	case rec.Applied != nil && !rec.Applied.MeetsTargets:
		return fmt.Sprintf("The applied %v misses the targets.", Pair(rec.Applied.Pair, rec.SinglePrimary))
	case len(rec.Warnings) > 0:
		return rec.Warnings[0]
	case rec.Pending != nil:
		return fmt.Sprintf("Pending: %v.", Pair(rec.Pending.Pair, rec.SinglePrimary))
	}
	return ""
}

// Read parses a stored recommendation, and shows one that is damaged as invalid.
func Read(shard, document string) policy.Recommendation {
	rec, err := policy.ParseRecommendation(document)
	if err != nil {
		rec = policy.Recommendation{Version: 1, Status: policy.Invalid, Warnings: []string{}, Reason: "The stored recommendation cannot be read: " + err.Error() + "."}
	}
	rec.Shard = shard
	return rec
}
