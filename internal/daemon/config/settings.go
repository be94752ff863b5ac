package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/freshd/freshd/internal/daemon/embedded"
	"github.com/freshd/freshd/internal/daemon/group"
	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Scope says which commands have a setting.
type Scope int

// A command adds the flags of the scopes that it uses.
const (
	Etcd Scope = iota
	Member
	Daemon
	Stability
)

// setting is one value that a flag, a FRESHD_ variable or the file can give.
type setting struct {
	// name is the field in the file, under stability for that scope. The flag
	// has hyphens for its underscores, and the variable is in capitals.
	name     string
	scope    Scope
	fallback string
	usage    string
	apply    func(c *Config, value string) error
}

func (s setting) flag() string     { return strings.ReplaceAll(s.name, "_", "-") }
func (s setting) variable() string { return "FRESHD_" + strings.ToUpper(s.name) }

func (s setting) isList() bool { return s.name == "endpoints" || s.name == "peers" }

func plain(field func(*Config) *string) func(*Config, string) error {
	return func(c *Config, value string) error { *field(c) = value; return nil }
}

func duration(field func(*Config) *time.Duration) func(*Config, string) error {
	return func(c *Config, value string) (err error) { *field(c), err = text.Duration(value); return err }
}

func checkAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	if _, portErr := text.Count(port, 0, 65535); err != nil || portErr != nil {
		return fmt.Errorf("%s is not HOST:PORT", text.Quote(address))
	}
	return nil
}

func optionalAddress(field func(*Config) *string) func(*Config, string) error {
	return func(c *Config, value string) error {
		*field(c) = value
		if value == "" {
			return nil
		}
		return checkAddress(value)
	}
}

var steady = policy.DefaultStability()

var settings = []setting{
	{"endpoints", Etcd, "", "etcd `addresses`, separated by commas (default: the embedded etcd)", func(c *Config, value string) error {
		c.Etcd.Endpoints = strings.FieldsFunc(value, func(r rune) bool { return r == ',' || r == ' ' })
		return nil
	}},
	{"prefix", Etcd, watch.DefaultPrefix, "`prefix` of freshd's keys in etcd", plain(func(c *Config) *string { return &c.Etcd.Prefix })},
	{"cacert", Etcd, "", "CA bundle `file` with which to verify etcd", plain(func(c *Config) *string { return &c.Etcd.CACert })},
	{"cert", Etcd, "", "client certificate `file` for etcd", plain(func(c *Config) *string { return &c.Etcd.Cert })},
	{"key", Etcd, "", "key `file` of the client certificate", plain(func(c *Config) *string { return &c.Etcd.Key })},
	{"password", Etcd, "", "etcd `password`; FRESHD_PASSWORD keeps it out of the process list", plain(func(c *Config) *string { return &c.Etcd.Password })},
	{"user", Etcd, "", "etcd user, as `name[:password]`", func(c *Config, value string) error {
		var password string
		c.Etcd.User, password, _ = strings.Cut(value, ":")
		if password != "" {
			c.Etcd.Password = password
		}
		return nil
	}},
	{"embedded_listen", Etcd, "127.0.0.1:23790", "loopback `address` of the embedded etcd", func(c *Config, value string) error {
		c.EmbeddedListen = value
		if checkAddress(value) != nil {
			return checkAddress(value)
		}
		return embedded.CheckAddress(value)
	}},

	{"listen", Daemon, "127.0.0.1:9479", "`address` of the dashboard, API and metrics", func(c *Config, value string) error {
		c.Listen = value
		return checkAddress(value)
	}},
	{"agent_listen", Daemon, "", "`address` at which to answer HAProxy's agent check (default: off)", optionalAddress(func(c *Config) *string { return &c.AgentListen })},
	{"web_config", Daemon, "", "Prometheus web configuration `file`, for TLS and basic authentication", plain(func(c *Config) *string { return &c.WebConfig })},
	{"peers", Member, "", "`addresses` of all the daemons that share the embedded etcd, this one too, separated by commas", func(c *Config, value string) (err error) {
		c.Group.Peers, err = group.ParsePeers(value)
		return err
	}},
	{"peer_listen", Member, "", "`address` at which this daemon answers its peers", optionalAddress(func(c *Config) *string { return &c.Group.Listen })},
	{"peer_advertise", Member, "", "this daemon's `address` among the peers, if that is not where it listens", optionalAddress(func(c *Config) *string { return &c.Group.Advertise })},
	{"peer_certs", Member, "", "this host's `folder` from freshd certs, for TLS between peers", plain(func(c *Config) *string { return &c.Group.Certs })},
	{"data_dir", Member, "freshd-data", "`folder` of the embedded etcd's data", plain(func(c *Config) *string { return &c.DataDir })},
	{"election_ttl", Daemon, watch.DefaultTTL.String(), "`time` for which a dead daemon keeps its place", func(c *Config, value string) (err error) {
		if c.ElectionTTL, err = text.Duration(value); err == nil && (c.ElectionTTL < 2*time.Second || c.ElectionTTL > time.Hour || c.ElectionTTL%time.Second != 0) {
			return errors.New("must be whole seconds from 2s to 1h")
		}
		return err
	}},
	{"standby_probes", Daemon, "true", "`true` to probe while a standby too, or false to probe only while active", func(c *Config, value string) error {
		node := document.Parse(`{"": ` + strconv.Quote(value) + `}`).Field("")
		c.StandbyProbes = node.Bool()
		if node.Err() != nil {
			return fmt.Errorf("%s is not true or false", text.Quote(value))
		}
		return nil
	}},
	{"probers", Daemon, "all", "`number` of daemons that probe each shard, or all", func(c *Config, value string) (err error) {
		if strings.EqualFold(value, "all") {
			c.Probers = 0
			return nil
		}
		if c.Probers, err = text.Count(value, 1, store.Seats); err != nil {
			return fmt.Errorf("%s is not all, or a number from 1 to %d", text.Quote(value), store.Seats)
		}
		return nil
	}},
	{"max_shard_metrics", Daemon, "1000", "`number` of shards, worst first, that get metrics of their own", func(c *Config, value string) (err error) {
		c.MaxShardMetrics, err = text.Count(value, 0, 10_000_000)
		return err
	}},
	{"log_level", Daemon, "info", "`level`: debug, info, warn or error", func(c *Config, value string) error {
		if c.LogLevel.UnmarshalText([]byte(strings.Replace(strings.ToLower(value), "warning", slog.LevelWarn.String(), 1))) != nil {
			return fmt.Errorf("%s is not debug, info, warn or error", text.Quote(value))
		}
		return nil
	}},
	{"log_format", Daemon, "text", "`format` of the log: text or json", func(c *Config, value string) error {
		c.LogJSON = strings.EqualFold(value, "json")
		if !c.LogJSON && !strings.EqualFold(value, "text") {
			return fmt.Errorf("%s is not text or json", text.Quote(value))
		}
		return nil
	}},

	{"settle", Stability, steady.Settle.String(), "`time` for which a merely better pair must stay better; 0s publishes at once",
		duration(func(c *Config) *time.Duration { return &c.Settings.Stability.Settle })},
	{"min_gain", Stability, fmt.Sprint(steady.MinGain), "`fraction` of the mean age that other leaders must save", func(c *Config, value string) (err error) {
		if c.Settings.Stability.MinGain, err = text.Number(value); c.Settings.Stability.MinGain >= 1 {
			return errors.New("must be below 1, such as 0.01 for 1%")
		}
		return err
	}},
	{"max_input_age", Stability, steady.MaxInputAge.String(), "`time` for which a measurement is good; 0s is for ever",
		duration(func(c *Config) *time.Duration { return &c.Settings.Stability.MaxInputAge })},
}

// AddFlags adds --config and the flags of the given scopes.
func AddFlags(flags *pflag.FlagSet, scopes ...Scope) {
	flags.String("config", "", "configuration `file`: YAML, JSON or TOML")
	for _, s := range settings {
		switch {
		case !slices.Contains(scopes, s.scope):
		case s.isList():
			flags.StringSlice(s.flag(), nil, s.usage)
		default:
			flags.String(s.flag(), s.fallback, s.usage)
		}
	}
}

// fieldNames returns the file's fields for the given scopes.
func fieldNames(scopes ...Scope) (names []string) {
	for _, s := range settings {
		if slices.Contains(scopes, s.scope) {
			names = append(names, s.name)
		}
	}
	return names
}

// Default returns the default of a setting.
func Default(name string) string {
	return settings[slices.IndexFunc(settings, func(s setting) bool { return s.name == name })].fallback
}
