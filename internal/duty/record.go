// Package duty divides the work among the live daemons: which probe each shard, and which of those stores
// what it finds. Each daemon announces a Record, and all reach the same division from those. It does no I/O.
package duty

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/freshd/freshd/watch"
)

// Record is the value of daemons/ID. It is stored, so fields may only be added.
type Record struct {
	// Name outlasts a restart, so that a daemon gets its shards back.
	Name    string `json:"name"`
	Version string `json:"version"`
	// Listen and Agent are where it is asked.
	Listen string `json:"listen"`
	Agent  string `json:"agent,omitempty"`
	// Peers names the daemons of its group, if it has one.
	Peers []string `json:"peers,omitempty"`
	// Probers is its setting, or 0 for all.
	Probers int `json:"probers,omitempty"`
	// Leaving is true while it waits for others to take its shards, in order to stop.
	Leaving bool `json:"leaving,omitempty"`
	// Shards has each that it is configured to probe. A Redis Cluster is one.
	Shards map[string]Probe `json:"shards"`
}

// Probe is one daemon's of one shard. The zero Probe does not run.
type Probe struct {
	State State `json:"state,omitempty"`
	// Since is when it began, in Unix milliseconds.
	Since int64 `json:"since,omitempty"`
	// RoundTrip is the mean to the shard's servers, in milliseconds.
	RoundTrip int `json:"round_trip_ms,omitempty"`
	// Claims is true if a standby stores the shard, in place of the active daemon.
	Claims bool `json:"claims,omitempty"`
}

// Runs reports whether the daemon probes the shard.
func (p Probe) Runs() bool { return p.State != "" }

// State is how a running probe fares.
type State string

// The states.
const (
	Looking  State = "looking"
	Steering State = "steering"
	Blind    State = "blind"
)

// Daemon is a live one. One of an earlier release has the zero Record: it probes every shard, and stores them while it is active.
type Daemon struct {
	ID string
	Record
}

// Roll is the live daemons, the active one first.
type Roll []Daemon

// ReadRoll takes them as etcd has them. A record that cannot be read is none.
func ReadRoll(stored []watch.Daemon) Roll {
	roll := make(Roll, len(stored))
	for i, d := range stored {
		roll[i].ID = d.ID
		if json.Unmarshal([]byte(d.Record), &roll[i].Record) != nil {
			roll[i].Record = Record{}
		}
	}
	return roll
}

// Of returns those that probe a shard.
func (roll Roll) Of(shard string) Roll {
	return slices.DeleteFunc(slices.Clone(roll), func(d Daemon) bool { return !d.Shards[shard].Runs() })
}

// SourceOf returns the name under which a shard is probed: its own, or its cluster's.
func (roll Roll) SourceOf(shard string) string {
	isListed := slices.ContainsFunc(roll, func(d Daemon) bool { return d.has(shard) })
	if dot := strings.LastIndex(shard, "."); !isListed && dot >= 0 {
		return shard[:dot]
	}
	return shard
}

func (r Record) has(shard string) bool {
	_, has := r.Shards[shard]
	return has
}
