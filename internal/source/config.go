// Package source fills a shard's input keys from a real cluster. Sources run in
// the active daemon and write through its fence.
package source

import (
	"cmp"
	"context"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/doc"
	"github.com/freshd/freshd/internal/probe"
	"github.com/freshd/freshd/internal/text"
	"github.com/freshd/freshd/watch"
)

// The kinds of source. Where two supply the same key of a shard, the earlier wins.
const (
	kindPatroni    = "patroni"
	kindPostgres   = "postgres"
	kindRedis      = "redis"
	kindPrometheus = "prometheus"
)

var (
	kinds       = []string{kindPatroni, kindPostgres, kindRedis, kindPrometheus}
	probeFields = []string{"kind", "shard", "url", "password", "replicas", "interval", "resolution", "window"}

	// kindFields lists the fields that each kind of source takes.
	kindFields = map[string][]string{
		kindPatroni:    {"kind", "shard", "path", "interval"},
		kindPostgres:   append(slices.Clone(probeFields), "patroni"),
		kindRedis:      append(slices.Clone(probeFields), "demand", "clients_follow_advice"),
		kindPrometheus: {"kind", "shard", "shard_label", "url", "bearer_token", "replicas", "demand", "delay", "interval", "forget_after"},
	}
)

// Config is one entry of the config file's sources.
type Config struct {
	// id names the source's state key: its kind, numbered if a kind can repeat for a shard.
	id, kind string
	// shard is empty for a Prometheus source of many shards.
	shard    string
	interval time.Duration
	// secrets are struck from every message.
	secrets []string

	patroni string

	cluster               probe.Cluster
	resolution, window    time.Duration
	demand, followsAdvice bool

	prometheus prometheusConfig
}

// Read reads a list of sources. Errors are left in the document.
func Read(list *doc.Node) (configs []Config) {
	if !list.Present() {
		return nil
	}
	prometheuses := 0
	list.Each(func(item *doc.Node) {
		kind := item.Field("kind").Choice(append(slices.Clone(kinds), "valkey", "postgresql")...)
		kind = cmp.Or(map[string]string{"valkey": kindRedis, "postgresql": kindPostgres}[kind], kind)
		if item.Err() != nil {
			return
		}
		c := readOne(item, kind)
		if kind == kindPrometheus {
			if prometheuses++; prometheuses > 1 {
				c.id += "-" + strconv.Itoa(prometheuses)
			}
		} else if slices.ContainsFunc(configs, func(o Config) bool {
			return o.shard == c.shard && o.kind != kindPrometheus && (o.kind == kindPatroni) == (kind == kindPatroni)
		}) {
			item.Fail("shard %s already has a source of this sort", c.shard)
		}
		configs = append(configs, c)
	})
	return configs
}

func readOne(item *doc.Node, kind string) Config {
	f := item.Fields(kindFields[kind]...)
	c := Config{id: kind, kind: kind}
	if shard := f.Get("shard"); shard.Present() || kind != kindPrometheus {
		c.shard = shard.Text()
		shard.Check(watch.CheckName(c.shard))
	}
	switch kind {
	case kindPatroni:
		c.patroni, c.interval = readPath(f.Get("path")), durationOr(f.Get("interval"), time.Second, 10*time.Millisecond)
	case kindPrometheus:
		c.readPrometheus(item, f)
	default:
		c.readProbe(item, f)
	}
	return c
}

func durationOr(n *doc.Node, fallback, least time.Duration) time.Duration {
	if !n.Present() {
		return fallback
	}
	d := n.Duration()
	if d < least {
		n.Fail("must be at least %v", least)
	}
	return d
}

func readPath(n *doc.Node) string {
	path := strings.Trim(n.Text(), "/ ")
	if path == "" {
		n.Fail("must be a path such as /service/orders")
	}
	return "/" + path
}

func (c *Config) readProbe(item *doc.Node, f doc.Fields) {
	c.cluster = probe.Cluster{Shard: c.shard, URL: c.readURL(f.Get("url")), Password: c.readSecret(f.Get("password"))}
	if replicas := f.Get("replicas"); replicas.Present() {
		replicas.Each(func(n *doc.Node) { c.cluster.Replicas = append(c.cluster.Replicas, c.readURL(n)) })
	}
	c.interval = durationOr(f.Get("interval"), 20*time.Millisecond, time.Millisecond)
	c.resolution = durationOr(f.Get("resolution"), 2*time.Millisecond, 100*time.Microsecond)
	c.window = durationOr(f.Get("window"), max(2*time.Minute, 100*c.interval), max(time.Second, 10*c.interval))
	if c.window > 1_000_000*c.interval {
		f.Get("window").Fail("may hold at most 1,000,000 heartbeats")
	}
	if c.kind == kindRedis {
		c.demand = !f.Get("demand").Present() || f.Get("demand").Bool()
		c.followsAdvice = f.Get("clients_follow_advice").Present() && f.Get("clients_follow_advice").Bool()
	} else if patroni := f.Get("patroni"); patroni.Present() {
		if c.patroni = readPath(patroni); len(c.cluster.Replicas) > 0 {
			patroni.Fail("give either patroni or replicas, not both")
		}
	}
	if item.Err() == nil {
		_, err := c.store(nil)
		item.Check(err)
	}
}

func (c *Config) store(members func(context.Context) ([]string, error)) (probe.Store, error) {
	if c.kind == kindRedis {
		return probe.Redis(probe.RedisOptions{Cluster: c.cluster, Demand: c.demand})
	}
	return probe.Postgres(probe.PostgresOptions{Cluster: c.cluster, Members: members})
}

var variable = regexp.MustCompile(`\$\{\w+\}`)

// expand replaces each ${NAME} from the environment.
func expand(n *doc.Node) string {
	return variable.ReplaceAllStringFunc(n.Text(), func(reference string) string {
		value, set := os.LookupEnv(reference[2 : len(reference)-1])
		if !set {
			n.Fail("the environment has no %s", reference)
		}
		return value
	})
}

func (c *Config) readSecret(n *doc.Node) string {
	if !n.Present() {
		return ""
	}
	secret := expand(n)
	c.secrets = append(c.secrets, secret)
	return secret
}

func (c *Config) readURL(n *doc.Node) string {
	raw := expand(n)
	if u, err := url.Parse(raw); err == nil {
		password, _ := u.User.Password()
		c.secrets = append(c.secrets, password, u.Query().Get("password"))
	}
	return raw
}

// localPort is the part of a network error that differs at every attempt.
var localPort = regexp.MustCompile(`\S+:\d+->`)

// clean makes a message safe to store, and the same for the same trouble.
func (c *Config) clean(message string) string {
	for _, secret := range c.secrets {
		if secret != "" {
			message = strings.ReplaceAll(message, secret, "xxxxx")
		}
	}
	message = localPort.ReplaceAllString(text.Redact(message), "")
	message = strings.ReplaceAll(message, "..", ".") // some servers end their errors with a full stop
	return text.ClipTo(strings.Join(strings.Fields(message), " "), 400)
}
