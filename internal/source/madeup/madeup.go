// Package madeup is a store that exists only in memory, for the demo. Its
// replicas lag as real ones do: hardly at all, and then for a second or ten.
package madeup

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/shard"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/internal/source/probe"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/watch"
)

// Source returns the real probe, set to watch such a store as a shard.
func Source(name string) source.Config {
	read := func(e *source.Entry) source.Source {
		c, _ := probe.ReadConfig(e, probe.Defaults{Dialect: probe.Dialect{Schemes: []string{"demo"}, Port: "5432"}, Interval: shard.DefaultInterval})
		c.Open = func(*watch.Conn) (store.Cluster, error) {
			return store.Single{Store: &servers{c.Addresses, time.Now()}}, nil
		}
		return c
	}
	entries := document.Parse(fmt.Sprintf(`sources: [{kind: demo, shard: %s, url: "demo://db0", replicas: [db1, db2, db3]}]`, name))
	return source.Kinds{{Name: "demo", Role: source.Probing, Read: read}}.Read(entries.Field("sources"))[0]
}

type servers struct {
	probe.Addresses
	began time.Time
}

func (s *servers) Dial(address string) (store.Node, error) {
	n := node{began: s.began}
	_, err := fmt.Sscanf(address, "db%d:", &n.number)
	return n, err
}

// node takes a heartbeat's position to be the time of its commit. Number 0 is the primary.
type node struct {
	began  time.Time
	number uint64
}

// reached returns the time up to which the node has the primary's writes.
func (n node) reached() time.Duration {
	now := time.Since(n.began) + time.Second
	if n.number == 0 {
		return now
	}
	// Each period has one stall, of lognormal length. The first replica has them most often.
	period := time.Duration(n.number) * 14 * time.Second
	random := rand.New(rand.NewPCG(n.number, uint64(now/period)))
	length := time.Duration(min(math.Exp(random.NormFloat64()), 6) * float64(time.Second))
	start := now.Truncate(period) + 7*time.Second + time.Duration(random.Float64()*float64(period-13*time.Second))
	if start <= now && now < start+length {
		return start
	}
	return now - time.Duration(n.number)*time.Millisecond
}

func (n node) Inspect(context.Context) (store.Survey, error) {
	return store.Survey{Identity: fmt.Sprint(n.number), Primary: n.number == 0, Uncounted: "is made up"}, nil
}

func (n node) Write(context.Context, store.Heartbeat) (store.Mark, error) {
	return store.Mark{Position: store.Position(n.reached()), Commit: time.Millisecond}, nil
}

func (n node) Read(context.Context, store.Seat) (store.Reading, error) {
	return store.Reading{Position: store.Position(n.reached())}, nil
}

func (node) Cause(error) store.Cause { return store.Silent }

func (node) Renew(context.Context) error { return nil }

func (node) Close() {}
