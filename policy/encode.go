package policy

import (
	"encoding/json"
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
)

// AppendJSON appends exactly what json.Marshal gives, several times faster:
// encoding was a quarter of the work of advising a large fleet.
func (r *Recommendation) AppendJSON(to []byte) ([]byte, error) {
	e := encoder{out: strconv.AppendInt(append(to, `{"version":`...), int64(r.Version), 10)}
	if r.Shard != "" {
		e.text("shard", r.Shard)
	}
	e.text("status", string(r.Status))
	e.count("replicas", int64(r.Replicas))
	e.count("leaders", int64(r.Leaders))
	e.count("read_size", int64(r.ReadSize))
	if f := r.Figures; f != nil {
		e.seconds("commit_seconds", f.Commit)
		e.seconds("wait_seconds", f.Wait)
		e.seconds("follower_seconds", f.Follower)
		e.seconds("mean_age_seconds", f.MeanAge)
		e.seconds("tail_age_seconds", f.TailAge)
		e.number("consistent_read_probability", f.Consistent)
	}
	if r.TailQuantile != 0 {
		e.number("tail_quantile", r.TailQuantile)
	}
	if r.Target != (Targets{}) {
		e.out = append(e.name("target"), '{')
		if r.Target.MeanAge != 0 {
			e.seconds("mean_age_seconds", r.Target.MeanAge)
		}
		if r.Target.TailAge != 0 {
			e.seconds("tail_age_seconds", r.Target.TailAge)
		}
		e.out = append(e.out, '}')
	}
	e.replicas("holds_until_replicas", r.HoldsUntilReplicas)
	e.replicas("replicas_needed", r.ReplicasNeeded)
	e.replicas("grow_to_replicas", r.GrowToReplicas)
	if r.MaxDemand != 0 {
		e.number("max_demand", r.MaxDemand)
	}
	if r.SizedForDemand != nil {
		e.number("sized_for_demand", *r.SizedForDemand)
	}
	slowly(&e, "closest", r.Closest)
	slowly(&e, "optimal", r.Optimal)
	slowly(&e, "pending", r.Pending)
	slowly(&e, "applied", r.Applied)
	slowly(&e, "observed", r.Observed)
	e.text("reason", r.Reason)
	if r.Warnings != nil && len(r.Warnings) == 0 {
		e.out = append(e.name("warnings"), "[]"...)
	} else {
		slowly(&e, "warnings", new(r.Warnings))
	}
	if r.Digest != "" {
		e.text("digest", r.Digest)
	}
	e.count("input_revision", r.InputRevision)
	if !r.UpdatedAt.IsZero() {
		e.out = append(r.UpdatedAt.AppendFormat(append(e.name("updated_at"), '"'), time.RFC3339Nano), '"')
	}
	return append(e.out, '}'), e.err
}

type encoder struct {
	out []byte
	err error
}

func (e *encoder) name(name string) []byte {
	if e.out[len(e.out)-1] != '{' {
		e.out = append(e.out, ',')
	}
	return append(append(append(e.out, '"'), name...), '"', ':')
}

// slowly leaves what is rare to the standard encoder.
func slowly[T any](e *encoder, name string, value *T) {
	if value != nil {
		encoded, err := json.Marshal(value)
		e.out, e.err = append(e.name(name), encoded...), errors.Join(e.err, err)
	}
}

func (e *encoder) text(name, s string) {
	if strings.ContainsFunc(s, func(c rune) bool {
		return c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&'
	}) {
		slowly(e, name, new(s))
		return
	}
	e.out = append(append(append(e.name(name), '"'), s...), '"')
}

func (e *encoder) number(name string, x float64) {
	if x >= 1e-6 && x < 1e21 {
		e.out = strconv.AppendFloat(e.name(name), x, 'f', -1, 64)
		return
	}
	slowly(e, name, new(x))
}

func (e *encoder) seconds(name string, s Seconds) {
	if math.IsNaN(float64(s)) {
		e.err = errors.New(name + " is not a number")
	}
	e.out = s.appendJSON(e.name(name))
}

func (e *encoder) count(name string, n int64) {
	if n != 0 {
		e.out = strconv.AppendInt(e.name(name), n, 10)
	}
}

func (e *encoder) replicas(name string, n Replicas) {
	if n == OutOfRange {
		e.out = append(e.name(name), "null"...)
		return
	}
	e.count(name, int64(n))
}
