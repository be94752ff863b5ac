package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

// solveBudget is the longest that a request waits for its turn, and then the longest that it runs.
const solveBudget = 2 * time.Second

// bounded runs the model for one request at a time, so that however many
// visitors there are, they cannot take more than one core from the daemon's job.
func (s *server) bounded(ctx context.Context, work func(context.Context) error) error {
	select {
	case s.solving <- struct{}{}:
		defer func() { <-s.solving }()
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(solveBudget):
		return refusal{http.StatusTooManyRequests, "freshd is busy with other questions; try again."}
	}
	ctx, cancel := context.WithTimeout(ctx, solveBudget)
	defer cancel()
	err := work(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return refusal{http.StatusServiceUnavailable, "This takes too long to work out here; use freshd solve or freshd plan."}
	}
	return err
}

// whatIf is a question as typed. What is blank stays as the shard has it.
type whatIf struct{ Replicas, Demand, MeanAge, TailAge, MeanLag, TailLag, MaxCommit string }

func readWhatIf(query url.Values) whatIf {
	get := func(name string) string { return strings.TrimSpace(query.Get(name)) }
	return whatIf{get("replicas"), get("demand"), get("mean_age"), get("tail_age"), get("mean_lag"), get("tail_lag"), get("max_commit")}
}

func (w whatIf) apply(in policy.Inputs) (q policy.Question, err error) {
	q = policy.Question{Spec: in.Merged(), Replicas: in.Replicas, Demand: in.Demand}
	for _, f := range in.Faults {
		if f.InSpec {
			return q, fmt.Errorf("%s: %w", f.Key, f.Err)
		}
	}
	if w.Replicas != "" {
		if q.Replicas, err = policy.ParseReplicas(w.Replicas); err != nil {
			return q, fmt.Errorf("replicas: %w", err)
		}
	}
	if w.Demand != "" {
		q.Demand = new(float64)
		if *q.Demand, err = policy.ParseDemand(w.Demand); err != nil {
			return q, fmt.Errorf("demand: %w", err)
		}
	}
	target := q.Spec.Target()
	for _, field := range []struct {
		name, typed string
		// A limit on the lag takes the place of that on the age, and the other way round.
		seconds, replaces *float64
		otherTyped        string
	}{
		{"mean_age", w.MeanAge, &target.MeanAge, &target.MeanLag, ""}, {"mean_lag", w.MeanLag, &target.MeanLag, &target.MeanAge, w.MeanAge},
		{"tail_age", w.TailAge, &target.TailAge, &target.TailLag, ""}, {"tail_lag", w.TailLag, &target.TailLag, &target.TailAge, w.TailAge},
	} {
		if field.typed == "" {
			continue
		}
		age, err := text.Duration(field.typed)
		if err == nil && age == 0 && field.name != "tail_lag" {
			err = errors.New("must be more than zero")
		} else if field.otherTyped != "" {
			err = errors.New("give a limit on either the age or the lag, not both")
		}
		if err != nil {
			return q, fmt.Errorf("%s: %w", field.name, err)
		}
		*field.seconds, *field.replaces = max(text.InSeconds(age), model.NoLag), 0
	}
	if target.TailAge+target.TailLag > 0 {
		target.TailQuantile = q.Spec.TailQuantile()
	}
	q.Spec = q.Spec.WithTarget(target)
	if w.MaxCommit != "" {
		limit, err := text.Duration(w.MaxCommit)
		if err == nil && limit == 0 {
			err = errors.New("must be more than zero")
		}
		if err != nil {
			return q, fmt.Errorf("max_commit: %w", err)
		}
		q.Spec = q.Spec.WithMaxCommit(limit)
	}
	return q, nil
}

func (s *server) whatIf(ctx context.Context, name string, w whatIf) (rec policy.Recommendation, err error) {
	err = s.bounded(ctx, func(ctx context.Context) error {
		in, found := s.Advisor.Inputs(name)
		if !found {
			return s.noSuchShard(name)
		}
		q, err := w.apply(in)
		if err == nil {
			rec, err = answer(ctx, q)
		}
		if _, sized := q.Spec.Sizing(); sized && err == nil {
			forecast := s.forecastFor(name, in.Demand, q.Demand)
			rec.Sizing = new(policy.Size(ctx, policy.SizeQuestion{Spec: q.Spec, Replicas: q.Replicas, Demand: q.Demand, Forecast: forecast}))
		}
		return err
	})
	rec.Shard = name
	return rec, err
}

// forecastFor returns the shard's forecast, grown by as much as the demand that is asked about.
func (s *server) forecastFor(name string, present, asked *float64) *policy.Forecast {
	document, _ := s.Index.shard(name)
	sizing := wording.Read(name, document).Sizing
	if sizing == nil || sizing.ForecastDemand == nil || present == nil || asked == nil || *present == 0 {
		return nil
	}
	return &policy.Forecast{Demand: *sizing.ForecastDemand * *asked / *present}
}

// answer is policy.Solve, but gives the weights alone where only they can be worked out.
func answer(ctx context.Context, q policy.Question) (policy.Recommendation, error) {
	rec, err := policy.Solve(ctx, q)
	if err == nil {
		return rec, nil
	}
	routing, routingErr := policy.Route(ctx, q.Spec, q.Demand)
	if routingErr != nil || q.Spec.MaxCommit() > 0 && routing.Synchronous == nil {
		return rec, err
	}
	return policy.Recommendation{
		Version: 1, Status: policy.Waiting, Reason: "There is no read size: " + err.Error() + ".", Warnings: []string{}, SinglePrimary: true,
		TailQuantile: q.Spec.TailQuantile(), Target: wording.Targets(q.Spec), Routing: &routing, Synchronous: routing.Synchronous,
	}, nil
}
