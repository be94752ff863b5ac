package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/prometheus/client_golang/api"
	promv1 "github.com/prometheus/client_golang/api/prometheus/v1"
	promconfig "github.com/prometheus/common/config"
	prommodel "github.com/prometheus/common/model"

	"github.com/freshd/freshd/internal/doc"
	"github.com/freshd/freshd/internal/text"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

type prometheusConfig struct {
	host        string
	api         promv1.API
	shardLabel  prommodel.LabelName
	queries     []query
	forgetAfter time.Duration
}

// query is PromQL for one input key. field is its name in the config.
type query struct{ field, key, promQL string }

func (c *Config) readPrometheus(item *doc.Node, f doc.Fields) {
	p := &c.prometheus
	c.interval = durationOr(f.Get("interval"), 15*time.Second, 10*time.Millisecond)
	p.forgetAfter = durationOr(f.Get("forget_after"), 24*time.Hour, time.Millisecond)
	if label := f.Get("shard_label"); label.Present() && c.shard != "" {
		label.Fail("give either shard or shard_label, not both")
	} else if p.shardLabel = "shard"; label.Present() {
		p.shardLabel = prommodel.LabelName(label.Text())
	}
	for _, q := range []query{{field: "replicas", key: watch.Replicas}, {field: "demand", key: watch.Demand}, {field: "delay", key: watch.Measured}} {
		if n := f.Get(q.field); n.Present() {
			q.promQL = n.Text()
			p.queries = append(p.queries, q)
		}
	}
	if len(p.queries) == 0 {
		item.Fail("needs a query for replicas, demand or delay")
	}

	u, err := url.Parse(c.readURL(f.Get("url")))
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		f.Get("url").Fail("is not an http or https URL")
		return
	}
	transport := api.DefaultRoundTripper
	if token := c.readSecret(f.Get("bearer_token")); token != "" {
		transport = promconfig.NewAuthorizationCredentialsRoundTripper("Bearer", promconfig.NewInlineSecret(token), transport)
	}
	// A redirect would carry the token to wherever it points.
	noRedirect := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client, err := api.NewClient(api.Config{Address: u.String(), Client: &http.Client{Transport: transport, CheckRedirect: noRedirect}})
	f.Get("url").Check(err)
	p.host, p.api = u.Host, promv1.NewAPI(client)
}

func (p *publisher) runPrometheus(ctx context.Context) {
	// Every shard reported on, so that one which drops out of the results is noticed.
	known := map[string]*steadyMeasurement{}
	for _, name := range p.Mirror.Names() {
		stored, _ := p.Mirror.Shard(name)
		if _, ours := stored.Input(p.stateKey()); ours {
			known[name] = &steadyMeasurement{}
		}
	}
	for live := true; live; live = wait.For(ctx, p.interval) {
		if p.shard != "" && known[p.shard] == nil {
			known[p.shard] = &steadyMeasurement{}
		}
		results := make([]result, len(p.prometheus.queries))
		var trouble error
		for i, q := range p.prometheus.queries {
			results[i] = p.ask(ctx, q)
			trouble = cmp.Or(trouble, results[i].err, results[i].stray)
			for name := range results[i].series {
				known[name] = cmp.Or(known[name], &steadyMeasurement{})
			}
		}
		var reports []report
		for _, name := range slices.Sorted(maps.Keys(known)) {
			r := p.combine(name, results, known[name])
			stored, _ := p.Mirror.Shard(name)
			if _, ours := stored.Input(p.stateKey()); r.unmentioned && !ours {
				delete(known, name) // forgotten, or deleted by the operator
			} else {
				reports = append(reports, r)
			}
		}
		p.publish(ctx, trouble, reports...)
	}
}

// result is the answer to one query, by shard.
type result struct {
	query
	series map[string]prommodel.Vector
	err    error
	// stray says that some series belong to no shard.
	stray error
}

func (p *publisher) ask(ctx context.Context, q query) result {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	r := result{query: q, series: map[string]prommodel.Vector{}}
	value, _, _, err := p.prometheus.api.Query(ctx, q.promQL, time.Time{}) // the server's clock, not ours
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err // the URL may hold credentials
	}
	var vector prommodel.Vector
	switch v := value.(type) {
	case prommodel.Vector:
		vector = v
	case *prommodel.Scalar:
		vector = prommodel.Vector{{Value: v.Value}}
	default:
		r.err = fmt.Errorf("the %s query to %s failed: %w", q.field, p.prometheus.host, cmp.Or(err, errors.New("it must give an instant vector")))
	}
	for _, sample := range vector {
		name := cmp.Or(p.shard, string(sample.Metric[p.prometheus.shardLabel]))
		if err := watch.CheckName(name); err != nil {
			r.stray = fmt.Errorf("the %s query has a series whose %s label is no use: %w", q.field, text.Quote(string(p.prometheus.shardLabel)), err)
			continue
		}
		r.series[name] = append(r.series[name], sample)
	}
	return r
}

func (p *publisher) combine(shard string, results []result, steady *steadyMeasurement) report {
	r, mentioned := report{shard: shard, values: map[string]string{}}, p.shard != ""
	for _, result := range results {
		if result.err != nil {
			r.failure = cmp.Or(r.failure, result.err)
			continue
		}
		mentioned = mentioned || len(result.series[shard]) > 0
		if value, err := p.convert(result.key, result.series[shard], steady); err != nil {
			r.absent = append(r.absent, result.key)
			r.warnings = append(r.warnings, fmt.Sprintf("The %s query gave no usable value: %v.", result.field, err))
		} else {
			r.values[result.key] = value
		}
	}
	r.unmentioned = !mentioned
	return r
}
