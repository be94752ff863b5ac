package probe

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshd/freshd/internal/balancer/haproxy/agent"
	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/shard"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/internal/source/memory"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// tick is the simulation's step.
const tick = 50 * ms

// sim runs the real probe, policy and agent against a world, inside a synctest bubble.
type sim struct {
	*world
	t      *testing.T
	fields string
	seed   uint64
	began  time.Time

	fleet *memory.Fleet
	agent *agent.Agent
	// stop is nil while freshd is not running.
	stop func()
	// puts counts the writes to etcd by the last part of their keys.
	putsMu sync.Mutex
	puts   map[string]int

	transcript []string
	said       string
}

// newSim takes the spec, and more fields for the source.
func newSim(t *testing.T, w *world, seed uint64, spec, fields string) *sim {
	s := &sim{world: w, t: t, fields: fields, seed: seed, began: time.Now(), puts: map[string]int{}, fleet: &memory.Fleet{Stability: policy.DefaultStability()}}
	s.agent = agent.New(agent.Options{Shard: s.fleet.Shard, Current: func() error { return nil }, Logger: slog.New(slog.DiscardHandler)})
	s.set(watch.Spec, spec)
	s.start()
	return s
}

// set writes an input, or deletes it if the value is empty.
func (s *sim) set(key, value string) {
	if _, err := s.fleet.Write(s.t.Context(), watch.Write{Key: "shards/a/" + key, Value: value, Delete: value == ""}); err != nil {
		s.t.Fatal(err)
	}
}

// Write implements source.Writer.
func (s *sim) Write(ctx context.Context, writes ...watch.Write) (int64, error) {
	s.putsMu.Lock()
	defer s.putsMu.Unlock()
	before, _ := s.fleet.Shard("a")
	revision, err := s.fleet.Write(ctx, writes...)
	for _, w := range writes {
		s.puts[w.Key[strings.LastIndex(w.Key, "/")+1:]]++
	}
	if after, _ := s.fleet.Shard("a"); after.Recommendation != before.Recommendation {
		s.puts["recommendation"]++
	}
	return revision, err
}

func (s *sim) start() {
	kinds := source.Kinds{{Name: "simulated", Role: Role, Read: func(e *source.Entry) source.Source {
		c, _ := ReadConfig(e, Defaults{Dialect: Dialect{Schemes: []string{"simulated"}, Port: "1"}, Interval: shard.DefaultInterval})
		s.seed++
		c.Settings.Seed, c.Open = new(s.seed), func(*watch.Conn) (store.Cluster, error) { return store.Single{Store: s.world}, nil }
		return c
	}}}
	root := document.Parse(`{sources: [{kind: simulated, shard: a, url: "simulated://db0", ` + s.fields + `}]}`)
	configs := kinds.Read(root.Field("sources"))
	if err := root.Err(); err != nil {
		s.t.Fatal(err)
	}
	set := source.NewSet(kinds, configs, source.Options{
		Mirror: s.fleet, History: s.fleet, Logger: slog.New(slog.NewTextHandler(panics{s.t}, &slog.HandlerOptions{Level: slog.LevelError})),
		MaxInputAge: func() time.Duration { return s.fleet.Stability.MaxInputAge },
	})
	ctx, cancel := context.WithCancel(s.t.Context())
	var running sync.WaitGroup
	running.Go(func() { set.Run(ctx, s) })
	s.stop = func() {
		cancel()
		running.Wait()
		s.stop = nil
	}
}

// panics fails the test with any error that a source logs.
type panics struct{ t *testing.T }

func (p panics) Write(line []byte) (int, error) {
	p.t.Error(string(line))
	return len(line), nil
}

func (s *sim) close() {
	if s.stop != nil {
		s.stop()
	}
}

// pass lets one tick go by, and notes any change in what the agent says.
func (s *sim) pass() {
	time.Sleep(tick)
	synctest.Wait()
	if _, err := s.fleet.Write(s.t.Context()); err != nil {
		s.t.Fatal(err)
	}
	said := string(s.routing().Status)
	for _, server := range s.routing().Servers {
		said += fmt.Sprintf(" %s=%d(%s%s%s%s)", server.Name, server.Weight, server.State,
			flagged(server.Primary, ",primary"), flagged(server.Paused, ",paused"), flagged(server.Unmeasured, ",unmeasured"))
	}
	if said != s.said {
		s.said = said
		s.note("=> %s", said)
	}
}

func flagged(so bool, word string) string { return strings.Repeat(word, one(so)) }

func (s *sim) wait(length time.Duration) {
	for range length / tick {
		s.pass()
	}
}

// change alters the world, and says so in the transcript.
func (s *sim) change(what string, alter func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replicate()
	alter()
	s.note("%s", what)
}

func (s *sim) note(format string, args ...any) {
	s.transcript = append(s.transcript, fmt.Sprintf("%7.2fs ", time.Since(s.began).Seconds())+fmt.Sprintf(format, args...))
}

func (s *sim) fail(format string, args ...any) {
	s.t.Helper()
	s.note("FAILED: "+format, args...)
	s.t.Fatalf("on a store like %s:\n%s\nwarnings: %q", s.flavour, strings.Join(s.transcript, "\n"), s.advice().Warnings)
}

func (s *sim) advice() policy.Recommendation { return s.fleet.Advice()[0] }

func (s *sim) routing() *policy.Routing {
	if r := s.advice().Routing; r != nil {
		return r
	}
	return &policy.Routing{}
}

func (s *sim) server(of *simServer) policy.Server {
	for _, server := range s.routing().Servers {
		if server.Name == of.name {
			return server
		}
	}
	return policy.Server{}
}

// weight returns what the agent answers: 0 for down, and -1 for no change.
func (s *sim) weight(of *simServer, tier agent.Tier) (weight int, isDown bool) {
	reply := s.agent.Reply(agent.Request("a", tier, of.name))
	if percent, isUp := strings.CutPrefix(reply, "up "); isUp {
		weight, _ = strconv.Atoi(strings.TrimSuffix(percent, "%\n"))
		return weight, false
	}
	return -one(reply == "\n"), reply != "\n"
}

func (s *sim) report(span time.Duration) history.Report {
	book, err := history.Load(s.t.Context(), s.fleet, watch.Keys{}, "a")
	if err != nil {
		s.t.Fatal(err)
	}
	return book.Report("a", history.LimitsOf(s.advice()), span, time.Now())
}
