package config

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/freshd/freshd/internal/testbed"
)

func load(document string, args ...string) (Config, error) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	AddFlags(flags, Etcd, Daemon, Stability)
	if err := flags.Parse(append([]string{"--config", "-"}, args...)); err != nil {
		return Config{}, err
	}
	return Load(flags, strings.NewReader(document))
}

func TestPrecedenceIsFlagVariableFileDefault(t *testing.T) {
	t.Setenv("FRESHD_SETTLE", "2s")
	t.Setenv("FRESHD_PREFIX", "/variable/")
	t.Setenv("FRESHD_STABILITY_MIN_GAIN", "0.5")
	t.Setenv("FRESHD_PASSWORD", "pw")
	c, err := load("{prefix: /file/, data-dir: d, user: me, endpoints: [a:1], stability: {settle: 3s, min_gain: 0.2}}", "--settle", "1s", "--endpoints", "b:1,c:1", "--endpoints", "d:1")
	got := fmt.Sprint(c.Settings.Stability, c.Etcd.Prefix, " ", c.DataDir, " ", c.Listen, c.Etcd.Endpoints, c.Etcd.User, ":", c.Etcd.Password)
	if want := "{1s 0.5 10m0s}/variable/ d 127.0.0.1:9479[b:1 c:1 d:1]me:pw"; got != want || err != nil {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
	t.Setenv("FRESHD_SETTLE", "2")
	if _, err := load(""); err == nil || !strings.HasPrefix(err.Error(), "FRESHD_SETTLE: ") {
		t.Errorf("a bad variable gave %v", err)
	}
}

func TestDeeplyNestedTOMLIsRefusedByName(t *testing.T) {
	path := testbed.WriteFile(t, t.TempDir(), "deep.toml", "a = "+strings.Repeat("[", 200_000))
	if _, err := load("", "--config", path); err == nil || !strings.Contains(err.Error(), "nested more than") || !strings.Contains(err.Error(), "deep.toml") {
		t.Errorf("got %v", err)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const yaml = "Stability:\r\n  Settle: 90 s\r\ndefaults:\r\n  target: {mean_age: 1s}\r\n"
	for name, saved := range map[string]string{
		"bom.yaml": "\ufeff" + yaml, "utf16.yaml": "\xff\xfe" + strings.Join(strings.Split(yaml, ""), "\x00") + "\x00",
		"bom.json": "\ufeff" + `{"stability": {"settle": "1m30s"}, "defaults": {"target": {"mean_age": "1s"}}}`,
		"bom.toml": "\ufeff[stability]\r\nsettle = '90s'\r\n[defaults.target]\r\nmean_age = '1s'\r\n",
	} {
		c, err := load("", "--config", testbed.WriteFile(t, t.TempDir(), name, saved))
		if err != nil || c.Settings.Stability.Settle != 90*time.Second || c.Settings.Defaults.Target().MeanAge != 1 {
			t.Errorf("%s: %+v, %v", name, c.Settings.Stability, err)
		}
	}
}

var badConfigs = map[string]string{
	"prefix: /a/\nstability: {settle: 30}":     `line 2: stability.settle: "30" needs a unit`,
	"listn: x":                                 `did you mean "listen"`,
	"listen: 9479":                             "is not HOST:PORT",
	"max_shard_metrics: 2.9":                   "whole number",
	"election_ttl: 1s":                         "from 2s",
	"prefix: /a/\n\ndefaults: {bound: {}}":     "line 3: defaults.bound: unknown field",
	"sources: [{kind: oracle}]":                `sources[0].kind: "oracle" is not known`,
	"sources: [{kind: redis, url: redis://h}]": "sources[0].shard: is required",
	"sources: ['redis://me:hunter2@h']":        "sources[0].kind: is required",
	"sources: 'redis://me:hunter2@h'":          "expected a list",
	"{password:hunter2}":                       "unknown field",
	"sources: [{kind: redis, shard: a, url: 'redis://me:hunter2/x@h'}]":                                "percent-encoded",
	"sources: [{kind: redis, shard: a, url: 'redis://me:hunter2@h/x'}]":                                "database number",
	"sources: [{kind: postgres, shard: a, url: 'postgres://me:hunter2@h?sslmode=x'}]":                  "not valid",
	"sources: [{kind: redis, shard: a, url: 'redis://h', password: '${NOT_SET_ANYWHERE}'}]":            "the environment has no ${NOT_SET_ANYWHERE}",
	"sources: [{kind: mysql, shard: a, url: 'mysql://me:hunter2@h'}]":                                  "must end in the database",
	"sources: [{kind: mariadb, shard: a, url: 'mysql://me:hunter2@h/d?sslmode=x'}]":                    `did you mean "ssl-mode"`,
	"sources: [{kind: postgres, shard: a, url: 'host=h password=hunter2 oops'}]":                       "url is not",
	"sources: [{kind: redis, shard: a, url: 'redis://h', exclude: ['redis://me:hunter2@g']}]":          "not a URL",
	"sources: [{kind: prometheus, url: 'http://h', demand: x, http_config: {basic_auth: hunter2}}]":    "http_config: cannot unmarshal",
	"sources: [{kind: prometheus, url: 'http://h'}]":                                                   "needs a query",
	"sources: [{kind: redis, shard: a, url: 'redis://h'}, {kind: valkey, shard: a, url: 'redis://g'}]": "already has a source",
}

func TestBadConfigsAreRefusedWithoutShowingSecrets(t *testing.T) {
	for document, want := range badConfigs {
		if _, err := load(document); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v, want %q", document, err, want)
		}
	}
}

func FuzzConfig(f *testing.F) {
	for document := range badConfigs {
		f.Add(document)
	}
	f.Add("stability: {settle: 1s}\nsources: [{kind: patroni, shard: a, path: /x}]")
	f.Fuzz(func(t *testing.T, document string) {
		if c, err := load(document); err == nil && (c.Settings.Stability.Settle < 0 || c.ElectionTTL < 2*time.Second || c.Settings.Stability.MinGain >= 1) {
			t.Errorf("accepted %+v", c)
		}
	})
}
