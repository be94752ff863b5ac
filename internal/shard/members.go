package shard

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/store"
)

// listPatience is how long a survey waits for a new list of members when it has an earlier one.
const listPatience = 200 * time.Millisecond

// members keeps the last list, so that measuring goes on while the next cannot be had. One survey at a time uses it.
type members struct {
	last *store.Seeds
	// failure is that of the last attempt, and pending receives the answer to the one that is out.
	failure error
	pending chan listing
}

type listing struct {
	seeds store.Seeds
	err   error
}

// listMembers fails only if there has never been a list, or the cluster is of a kind that is not supported.
func (c *caller) listMembers(ctx context.Context) (store.Seeds, error) {
	m := &c.members
	if m.pending == nil {
		answer := make(chan listing, 1)
		m.pending = answer
		c.calls.Go(func() {
			var got listing
			panicked := c.host.Guard(func() { got.seeds, got.err = c.servers.Seeds(ctx) })
			answer <- listing{got.seeds, cmp.Or(panicked, got.err)}
		})
	}
	var impatience <-chan time.Time
	if m.last != nil {
		impatience = time.After(listPatience)
	}
	select {
	case got := <-m.pending:
		if m.pending, m.failure = nil, got.err; got.err == nil {
			m.last = &got.seeds
		}
	case <-impatience:
	}
	if _, refused := errors.AsType[store.Unsupported](m.failure); refused || m.last == nil {
		return store.Seeds{}, m.failure
	}
	seeds := *m.last
	if m.failure != nil {
		seeds.Warnings = append(slices.Clip(seeds.Warnings), "The list of members cannot be had, so the last one stands: "+text.Cause(m.failure)+".")
	}
	return seeds, nil
}
