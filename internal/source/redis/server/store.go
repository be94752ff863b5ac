package server

import (
	"context"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/freshd/freshd/internal/source/probe"
	"github.com/freshd/freshd/internal/store"
)

// Slot keeps the heartbeat's key inside one shard of a cluster.
type Slot interface {
	// Tag is the hash tag to use now.
	Tag() string
	// Avoid moves the key out of a tag's slot, and is false if there is nowhere else to go.
	Avoid(tag string) bool
}

// Store is one primary with its replicas.
type Store struct {
	config probe.Config
	seeds  func(context.Context) (store.Seeds, error)
	// slot is nil outside a cluster.
	slot Slot

	mu sync.Mutex
	// reads holds the commands that only read, once a server has said.
	reads map[string]bool
	// asked is when one was last asked. A refusal is logged there, so it is not repeated at every survey.
	asked time.Time
}

// NewStore is for servers that hold every key.
func NewStore(c probe.Config, seeds func(context.Context) (store.Seeds, error)) *Store {
	return &Store{config: c, seeds: seeds}
}

// NewClusterStore is for one shard of a cluster.
func NewClusterStore(c probe.Config, seeds func(context.Context) (store.Seeds, error), slot Slot) *Store {
	return &Store{config: c, seeds: seeds, slot: slot}
}

func (s *Store) mode() Mode {
	if s.slot != nil {
		return Cluster
	}
	return Standalone
}

// Seeds implements store.Store.
func (s *Store) Seeds(ctx context.Context) (store.Seeds, error) { return s.seeds(ctx) }

// Dial implements store.Store.
func (s *Store) Dial(address string) (store.Node, error) {
	var onConnect func(context.Context, *redis.Conn) error
	if s.mode() == Cluster { // or a replica would send every read to its primary
		onConnect = func(ctx context.Context, conn *redis.Conn) error { return conn.ReadOnly(ctx).Err() }
	}
	sessions, err := store.NewSessions(store.Pools[*redis.Client]{
		Open: func(connections int) (*redis.Client, error) {
			return connect(s.config.URL(address), connections, onConnect)
		},
		Hold: hold,
		Shut: func(client *redis.Client) { _ = client.Close() },
	})
	return &node{Store: s, sessions: sessions}, err
}

func hold(ctx context.Context, client *redis.Client) (release func()) {
	conn := client.Conn()
	conn.Info(ctx, "cpu") // it logs in only for a command
	return func() { _ = conn.Close() }
}

// key returns the heartbeat's key, and in a cluster the tag that puts it in this shard.
func (s *Store) key(seat store.Seat) (key, tag string) {
	key = "freshd:heartbeat:" + seat.Name(s.config.Shard)
	if s.slot == nil {
		return key, ""
	}
	tag = s.slot.Tag()
	return key + ":{" + tag + "}", tag
}

// scripts are read-only, but the commands inside them are counted too.
var scripts = map[string]bool{"eval_ro": true, "evalsha_ro": true, "fcall_ro": true}

func (s *Store) readCommands(ctx context.Context, client *redis.Client) map[string]bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.reads) == 0 && (s.config.Settings.Demand || time.Since(s.asked) > 10*time.Minute) {
		s.asked = time.Now()
		commands, _ := client.Command(ctx).Result() // without it there is no demand, which is reported
		s.reads = map[string]bool{}
		for name, info := range commands {
			if info.ReadOnly && !scripts[name] {
				s.reads[name] = true
			}
		}
	}
	return s.reads
}
