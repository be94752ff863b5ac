package probe

import (
	"time"

	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/watch"
)

// Role is the source.Kind role of every probe: a shard has one.
const Role = "probe"

// DefaultInterval suits most stores. It is a prime number of milliseconds, so
// that heartbeats keep no step with anything that runs on a round period.
const DefaultInterval = 151 * time.Millisecond

// defaultWriteInterval is the application's, for all that a probe knows.
const defaultWriteInterval = 20 * time.Millisecond

const (
	defaultResolution = 2 * time.Millisecond
	defaultWindow     = 2 * time.Minute
)

// Defaults are what differs between stores in the fields that all have.
type Defaults struct {
	Dialect
	Interval time.Duration
	Demand   bool
}

// Config is what every store's entry has. With Open set it is a source.Source.
type Config struct {
	Addresses
	Shard   string
	Demand  bool
	Exclude *source.Exclusion
	// Open returns the way to the cluster, without reaching it. conn is nil where there is no etcd.
	Open func(conn *watch.Conn) (store.Cluster, error)

	followsAdvice, intervalStated               bool
	interval, writeInterval, resolution, window time.Duration
	// seed is set where a run must be repeatable.
	seed *uint64
	// withoutRounds is for where only the weights are wanted.
	withoutRounds bool
}

// ReadConfig reads the fields that all probes have, and allows those named.
func ReadConfig(e *source.Entry, defaults Defaults, more ...string) (Config, document.Fields) {
	f := e.Fields(append([]string{"url", "password", "replicas", "exclude", "interval", "resolution", "window", "demand", "clients_follow_advice"}, more...)...)
	c := Config{Shard: e.Shard(f.Get("shard"))}
	where := Where{URL: e.URL(f.Get("url")), Password: e.Secret(f.Get("password"))}
	if replicas := f.Get("replicas"); replicas.Present() {
		replicas.Each(func(n *document.Node) { where.Replicas = append(where.Replicas, e.URL(n)) })
	}
	var err error
	c.Addresses, err = NewAddresses(where, defaults.Dialect)
	e.Check(err)
	e.Hide(c.passwords()...)
	c.Exclude = source.ReadExclusion(f.Get("exclude"))
	c.Demand, c.followsAdvice = source.Flag(f.Get("demand"), defaults.Demand), source.Flag(f.Get("clients_follow_advice"), false)
	c.interval = source.Duration(f.Get("interval"), defaults.Interval, time.Millisecond)
	c.intervalStated = f.Get("interval").Present()
	c.writeInterval = source.Duration(f.Get("interval"), defaultWriteInterval, time.Millisecond)
	c.resolution = source.Duration(f.Get("resolution"), defaultResolution, 100*time.Microsecond)
	c.window = source.Duration(f.Get("window"), max(defaultWindow, 100*c.interval), max(time.Second, 10*c.writeInterval))
	if c.window/c.interval > 1_000_000 {
		f.Get("window").Fail("may hold at most 1,000,000 heartbeats")
	}
	return c, f
}

// Checked returns the source, once the store has accepted its addresses.
func (c Config) Checked(e *source.Entry) source.Source {
	if e.Err() == nil {
		cluster, err := c.Open(nil)
		if e.Check(err); err == nil {
			cluster.Close()
		}
	}
	return c
}

// Supplies implements source.Source.
func (c Config) Supplies() []string {
	if c.Demand {
		return []string{watch.Replicas, watch.Measured, watch.Demand}
	}
	return []string{watch.Replicas, watch.Measured}
}

// warmUp is how long a replica is watched before its lags are a measurement.
func (c Config) warmUp() time.Duration { return min(5*time.Second, c.window/2) }

// surveyEvery is the time between two looks at the cluster's membership.
func (c Config) surveyEvery() time.Duration { return min(time.Second, c.window/10) }

// enough is the fewest timings that make a measurement.
func (c Config) enough() int { return int(min(max(c.warmUp()/c.interval/3, 2), 10)) }

// tolerance is how late the probe may run before a timing is discarded.
func (c Config) tolerance() time.Duration { return max(10*time.Millisecond, 5*c.resolution) }
