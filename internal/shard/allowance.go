package shard

import (
	"time"

	"github.com/freshd/freshd/internal/history"
)

// What a daemon may write to etcd for one kind of news, in bytes a minute. Each write stays in etcd's history
// until it is compacted, and a full etcd can stop the database that shares it.
const (
	daemonAllowance = 1_400_000
	mostPerShard    = 400_000
	leastPerShard   = 28_000
	// savedUp is for how long an allowance that is not used builds up.
	savedUp = 20 * time.Second
)

// Allowance paces one shard's writes. A write is paid for afterwards, so the first after a calm never waits.
type Allowance struct{ paidUntil time.Time }

// Spend notes a write by one of so many probes.
func (a *Allowance) Spend(bytes, probes int, now time.Time) {
	perMinute := min(max(daemonAllowance/max(probes, 1), leastPerShard), mostPerShard)
	if full := now.Add(-savedUp); a.paidUntil.Before(full) {
		a.paidUntil = full
	}
	a.paidUntil = a.paidUntil.Add(time.Minute * time.Duration(bytes) / time.Duration(perMinute))
	// Writes that cannot wait must not put the others off for ever.
	if latest := now.Add(history.WriteEvery); a.paidUntil.After(latest) {
		a.paidUntil = latest
	}
}

// Wait returns how long the next write must wait.
func (a *Allowance) Wait(now time.Time) time.Duration { return max(0, a.paidUntil.Sub(now)) }
