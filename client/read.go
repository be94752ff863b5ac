package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
)

// ErrShortRead means that fewer replicas answered than were wanted, so the
// answer may be older than the advice promises.
var ErrShortRead = errors.New("too few replicas answered")

// Request describes one read of a store with replicas of type R and answers of type V.
type Request[R, V any] struct {
	// Replicas are all the shard's replicas, leaders included.
	Replicas []R
	// ReadSize is how many to ask, usually Client.Pair().ReadSize. It is clamped
	// to between one and all of them.
	ReadSize int
	// Ask reads one replica. It runs concurrently. A replica that does not have
	// the item has answered, and should not return an error. To replace a replica
	// that hangs, give Ask its own time-out.
	Ask func(ctx context.Context, replica R) (V, error)
	// Newer reports whether a is newer than b.
	Newer func(a, b V) bool
	// Stale, if set, leaves replicas out, as Client.Stale does by their names. If it leaves none, all are used.
	Stale func(replica R) bool
}

// Read asks ReadSize distinct replicas, chosen at random, all at once, and
// returns the newest answer. A replica that fails is replaced by another.
//
// If the replicas run out or ctx ends first, the error says so. It wraps
// ErrShortRead if some did answer, and the newest of their answers comes with it.
func Read[R, V any](ctx context.Context, request Request[R, V]) (newest V, err error) {
	if request.Stale != nil {
		if fresh := slices.DeleteFunc(slices.Clone(request.Replicas), request.Stale); len(fresh) > 0 {
			request.Replicas = fresh
		}
	}
	count := len(request.Replicas)
	if count == 0 {
		return newest, errors.New("there are no replicas to read")
	}
	if err := ctx.Err(); err != nil {
		return newest, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	type answer struct {
		value V
		err   error
	}
	wanted := min(max(request.ReadSize, 1), count)
	answers := make(chan answer, wanted) // never more than this in flight, so no sender is left blocked
	// A Fisher–Yates shuffle that records only its swaps costs the read size, not the replica count.
	swapped, asked := map[int]int{}, 0
	at := func(i int) int {
		if moved, ok := swapped[i]; ok {
			return moved
		}
		return i
	}
	askAnother := func() {
		pick := asked + rand.IntN(count-asked)
		replica := request.Replicas[at(pick)]
		swapped[pick] = at(asked)
		asked++
		go func() {
			value, err := request.Ask(ctx, replica)
			answers <- answer{value, err}
		}()
	}
	for range wanted {
		askAnother()
	}

	var failures []error
	answered := 0
	for answered+len(failures) < asked && ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case a := <-answers:
			if a.err == nil {
				if answered++; answered == 1 || request.Newer(a.value, newest) {
					newest = a.value
				}
			} else if failures = append(failures, a.err); asked < count && ctx.Err() == nil {
				askAnother()
			}
		}
	}
	switch causes := errors.Join(append(failures, ctx.Err())...); answered {
	case wanted:
		return newest, nil
	case 0:
		return newest, fmt.Errorf("no replica answered: %w", causes)
	default:
		return newest, fmt.Errorf("%w, %d of %d: %w", ErrShortRead, answered, wanted, causes)
	}
}
