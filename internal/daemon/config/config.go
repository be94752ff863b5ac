// Package config gathers the daemon's settings from flags, FRESHD_ variables,
// a file and defaults, in that order of precedence.
package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/pflag"
	"github.com/spf13/viper"

	"github.com/freshd/freshd/advisor"
	"github.com/freshd/freshd/internal/daemon/group"
	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/parse/file"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/internal/source/kinds"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Config is every setting, checked.
type Config struct {
	// Path is the file that was read, if any. Blank is true if it held nothing.
	Path  string
	Blank bool
	// Etcd has no endpoints when etcd is to be embedded.
	Etcd                    watch.Options
	EmbeddedListen, DataDir string
	Group                   group.Options
	Listen, WebConfig       string
	// AgentListen is empty when there is to be no agent.
	AgentListen     string
	ElectionTTL     time.Duration
	MaxShardMetrics int
	StandbyProbes   bool
	// Probers is how many daemons probe each shard, or 0 for all.
	Probers  int
	LogLevel slog.Level
	LogJSON  bool
	Settings advisor.Settings
	// Sources are read only for the daemon, as others need not hold their secrets.
	Sources []source.Config
}

// Load reads the settings for a command whose flags came from AddFlags.
func Load(flags *pflag.FlagSet, stdin io.Reader) (Config, error) { return LoadOver(nil, flags, stdin) }

// LoadOver is Load with other defaults for the settings named.
func LoadOver(defaults map[string]string, flags *pflag.FlagSet, stdin io.Reader) (Config, error) {
	path, _ := flags.GetString("config")
	c := Config{Path: cmp.Or(path, os.Getenv("FRESHD_CONFIG"))}
	v := viper.New()
	if c.Path != "" {
		saved, err := file.Read(c.Path, stdin)
		if err != nil {
			return Config{}, err
		}
		if err := c.readFile(v, saved, flags.Lookup("listen") != nil); err != nil {
			return Config{}, fmt.Errorf("%s: %w", file.Name(c.Path), err)
		}
	}
	for _, s := range settings {
		// viper settles precedence only. Values stay text, because it would read a bare 30 as 30ns.
		v.SetDefault(s.name, cmp.Or(defaults[s.name], s.fallback))
		v.MustBindEnv(s.name, s.variable())
		if s.scope == Stability {
			v.MustBindEnv(s.name, "FRESHD_STABILITY_"+strings.ToUpper(s.name))
		}
		origin := s.variable()
		if flag := flags.Lookup(s.flag()); flag != nil && flag.Changed {
			origin = "--" + s.flag()
			if err := v.BindPFlag(s.name, flag); err != nil {
				return Config{}, err
			}
		}
		value := v.GetString(s.name)
		if s.isList() {
			value = strings.Join(v.GetStringSlice(s.name), ",")
		}
		if err := s.apply(&c, value); err != nil {
			return Config{}, fmt.Errorf("%s: %w", origin, err)
		}
	}
	if flags.Changed("password") { // it outranks one inside a user from elsewhere
		c.Etcd.Password = v.GetString("password")
	}
	return c, nil
}

func (c *Config) readFile(v *viper.Viper, saved string, withSources bool) (err error) {
	if strings.EqualFold(filepath.Ext(c.Path), ".toml") {
		if saved, err = tomlToJSON(saved); err != nil {
			return err
		}
	}
	root := document.Parse(saved)
	c.Blank = !root.Present()
	top := root.Fields(append(fieldNames(Etcd, Member, Daemon), "stability", "defaults", "sources")...)
	stability := top.Get("stability").Fields(fieldNames(Stability)...)
	values := map[string]any{}
	for _, s := range settings {
		fields := top
		if s.scope == Stability {
			fields = stability
		}
		n := fields.Get(s.name)
		if !n.Present() {
			continue
		}
		var parts []string
		if n.IsList() && s.isList() {
			n.Each(func(item *document.Node) { parts = append(parts, item.Text()) })
		} else {
			parts = append(parts, n.Text())
		}
		// Checked here, even if overridden, while the line is still known.
		values[s.name] = strings.Join(parts, ",")
		n.Check(s.apply(new(Config), strings.Join(parts, ",")))
	}
	if withSources {
		c.Sources = kinds.All.Read(top.Get("sources"))
	}
	if err := root.Err(); err != nil {
		return err
	}
	if c.Settings.Defaults, err = policy.ParseSpecField(saved, "defaults"); err != nil {
		return err
	}
	if err := c.Settings.Defaults.Check(); err != nil {
		return fmt.Errorf("defaults: %w", err)
	}
	return v.MergeConfigMap(values)
}

// checkTOMLDepth counts opening brackets and dots with no regard for closing ones, which a string could hide.
func checkTOMLDepth(decoded string) error {
	const most = 20_000
	if err := text.CheckNesting(decoded); err != nil {
		return err
	}
	if strings.Count(decoded, "[")+strings.Count(decoded, "{") > most || slices.ContainsFunc(strings.Split(decoded, "\n"), func(line string) bool { return strings.Count(line, ".") > most }) {
		return fmt.Errorf("the file has more than %s brackets, or dots in one line, and may be nested too deeply for TOML; write it as YAML", text.Grouped(most))
	}
	return nil
}

func tomlToJSON(saved string) (string, error) {
	decoded, err := text.Decode(saved)
	if err != nil {
		return "", err
	}
	if strings.HasPrefix(strings.TrimSpace(decoded), "```") {
		return decoded, nil // for the document reader to name
	}
	if err := checkTOMLDepth(decoded); err != nil {
		return "", err
	}
	var tree map[string]any
	if err := toml.Unmarshal([]byte(decoded), &tree); err != nil {
		if at, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := at.Position()
			if lines := strings.Split(decoded, "\n"); line <= len(lines) && strings.ContainsAny(lines[max(line, 1)-1], "\u00a0\u202f\u2007") {
				return "", fmt.Errorf("line %d: there is a no-break space, which TOML does not take for a space; retype the spaces on this line", line)
			}
			return "", fmt.Errorf("line %d: %w", line, err)
		}
		return "", err
	}
	if len(tree) == 0 {
		return "", nil // as blank as an empty YAML file
	}
	encoded, err := json.Marshal(tree)
	return string(encoded), err
}
