package testbed

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"
)

// Password is that of the user freshd on every test store.
const Password = "s3cret-of-the-store"

// Node is one server of a Store.
type Node struct {
	*Process
	Address string
	// Link carries replication to the node; the first primary has none.
	Link *Link
}

// Store is a real primary with replicas. The user freshd has only the
// privileges that docs/sources.md lists.
type Store interface {
	// Kind is the source's kind, and Nodes every server started, the first primary first.
	Kind() string
	Nodes() []*Node
	// AddReplica returns once the replica is streaming.
	AddReplica(delay Delay) *Node
	// Promote makes a replica the primary, and stops the old one.
	Promote(n *Node)
	Halt(n *Node)
	// SetReadOnly makes the primary refuse writes, or take them again.
	SetReadOnly(readOnly bool)
	// Put and Get are an application's own write and read of one number.
	Put(ctx context.Context, n *Node, value int64) error
	Get(ctx context.Context, n *Node) (int64, error)
}

// Source returns a store's entry for a config file, with more fields added.
func Source(s Store, shard, more string) string {
	var replicas []string
	if s.Kind() == "postgres" { // standbys on one host have ports of their own, which cannot be discovered
		for _, n := range s.Nodes()[1:] {
			replicas = append(replicas, `"`+n.Address+`"`)
		}
	}
	return fmt.Sprintf(`{kind: %[1]s, shard: %s, url: "%[1]s://freshd:%[3]s@%s%s", replicas: [%s], %s}`,
		s.Kind(), shard, Password, s.Nodes()[0].Address, map[string]string{"postgres": "/postgres"}[s.Kind()], strings.Join(replicas, ", "), more)
}

// nodes is what the stores have in common.
type nodes struct {
	t       testing.TB
	all     []*Node
	primary *Node
	halt    syscall.Signal
}

func (s *nodes) Nodes() []*Node { return s.all }
func (s *nodes) Halt(n *Node)   { n.Stop(s.halt) }

func (s *nodes) failOver(to *Node) {
	s.primary = to
	for _, n := range s.all {
		if n.Link != nil && n != to {
			n.Link.Redirect(to.Address)
		}
	}
}
