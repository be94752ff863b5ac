package testbed

import (
	"strings"
	"syscall"
	"testing"
)

// Cluster is a Redis Cluster of three primaries, the first three nodes, each followed by the node three later.
type Cluster struct{ *Redis }

// NewCluster starts the six nodes. Their shards' first slots are 0, 5000 and 10000.
func NewCluster(t testing.TB) Cluster {
	silenceRedis()
	c := Cluster{&Redis{nodes: nodes{t: t, halt: syscall.SIGKILL}, program: Need(t, "redis-server"), grants: "+cluster|nodes +readonly"}}
	for _, slots := range [][2]int{{0, 4999}, {5000, 9999}, {10000, 16383}} {
		c.do(c.Join(), "cluster", "addslotsrange", slots[0], slots[1])
	}
	for i := range 3 {
		c.Follow(c.Join(), c.all[i])
	}
	for _, n := range c.all {
		Until(t, "the cluster is whole", func() bool {
			return strings.Contains(c.Client(n).ClusterInfo(t.Context()).Val(), "cluster_state:ok") && strings.Count(c.Client(n).ClusterNodes(t.Context()).Val(), "slave") == 3
		})
	}
	return c
}

func (c Cluster) do(n *Node, args ...any) {
	Eventually(c.t, func() error { return c.Client(n).Do(c.t.Context(), args...).Err() })
}

func (c Cluster) id(n *Node) string { return c.Client(n).ClusterMyID(c.t.Context()).Val() }

// Join starts a node with no slot.
func (c Cluster) Join() *Node {
	bus := Port(Address(c.t))
	n := c.start(nil, "cluster-enabled yes", "cluster-port "+bus, "cluster-node-timeout 3000", "cluster-allow-replica-migration no", "repl-ping-replica-period 1")
	for _, other := range c.all[:len(c.all)-1] {
		if !other.Ended() {
			c.do(other, "cluster", "meet", "127.0.0.1", Port(n.Address), bus)
		}
	}
	return n
}

// Follow makes a node a replica, and returns once it has the data.
func (c Cluster) Follow(replica, primary *Node) {
	c.do(replica, "cluster", "replicate", c.id(primary))
	Until(c.t, "the replica is linked", func() bool {
		return strings.Contains(c.Client(replica).Info(c.t.Context(), "replication").Val(), "master_link_status:up")
	})
}

// MoveSlot migrates a slot with its keys, as redis-cli does.
func (c Cluster) MoveSlot(slot int, from, to *Node) {
	Until(c.t, "the taker knows every slot", func() bool {
		return strings.Contains(c.Client(to).ClusterInfo(c.t.Context()).Val(), "cluster_state:ok")
	})
	c.do(to, "cluster", "setslot", slot, "importing", c.id(from))
	c.do(from, "cluster", "setslot", slot, "migrating", c.id(to))
	for _, key := range c.Client(from).ClusterGetKeysInSlot(c.t.Context(), slot, 100).Val() {
		c.do(from, "migrate", "127.0.0.1", Port(to.Address), key, 0, 5000, "replace")
	}
	c.do(to, "cluster", "setslot", slot, "node", c.id(to))
	c.do(from, "cluster", "setslot", slot, "node", c.id(to))
}
