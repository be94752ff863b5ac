// Package watch is freshd's use of etcd: the key layout, a mirror kept by
// list-then-watch, the election of the active daemon, and fenced, batched
// writes. It treats values as opaque text.
package watch

import (
	"fmt"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
)

// DefaultPrefix is where freshd's keys live unless told otherwise.
const DefaultPrefix = "/freshd/"

// MaxValueBytes is the size limit of one value.
const MaxValueBytes = 1 << 20

// The input keys of a shard. Members, Sources and Drained are followed by "/" and
// an ID, and Demand may be.
const (
	Spec     = "spec"
	Replicas = "replicas"
	Members  = "members"
	Demand   = "demand"
	Measured = "measured"
	Applied  = "applied"
	Sources  = "sources"
	Drained  = "drained"
)

const (
	shardsFolder          = "shards/"
	recommendationsFolder = "recommendations/"
	electionFolder        = "election/"
	daemonsFolder         = "daemons/"
	historyFolder         = "history/"
	balancersFolder       = "balancers/"

	// recentHistory is the part that every probed shard's history has.
	recentHistory = "recent"
)

// Keys builds the keys under one prefix.
type Keys struct{ prefix string }

// Prefix returns the prefix, which ends in a slash.
func (k Keys) Prefix() string { return k.prefix }

// Input returns the key of one of a shard's inputs. With an empty input it is
// the prefix of them all.
func (k Keys) Input(shard, input string) string { return k.prefix + shardsFolder + shard + "/" + input }

// Recommendation returns the key of a shard's recommendation. With an empty
// shard it is the prefix of them all.
func (k Keys) Recommendation(shard string) string { return k.prefix + recommendationsFolder + shard }

// History returns the key of one part of a shard's history. With an empty part
// it is the prefix of them all. A Mirror does not hold their values.
func (k Keys) History(shard, part string) string {
	return k.prefix + historyFolder + shard + "/" + part
}

// Balancer returns the key at which one balancer reports on a shard.
func (k Keys) Balancer(shard, id string) string { return k.prefix + balancersFolder + shard + "/" + id }

// Election returns the prefix of the running daemons' keys.
func (k Keys) Election() string { return k.prefix + electionFolder }

// CheckName reports whether a shard name is allowed.
func CheckName(name string) error {
	valid := len(name) >= 1 && len(name) <= 128
	for _, c := range []byte(name) {
		valid = valid && ('a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("._-", c) >= 0)
	}
	if !valid {
		return fmt.Errorf("shard name %s is not allowed: use 1 to 128 letters, digits, dots, hyphens or underscores", text.Quote(name))
	}
	return nil
}
