// Package terms carries what the application asks of a read, in its context.
package terms

import (
	"context"
	"time"

	"github.com/freshd/freshd/client/internal/session"
)

// Terms are those of one read. The zero Terms ask for a read by the weights.
type Terms struct {
	// Bound is the most by which the data may be behind, if Bounded.
	Bound   time.Duration
	Bounded bool
	// Session may be nil.
	Session *session.Session
	Newest  bool
}

type key struct{}

// Of returns those in a context.
func Of(ctx context.Context) Terms {
	t, _ := ctx.Value(key{}).(Terms)
	return t
}

// In returns a context that carries them.
func (t Terms) In(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, t) }
