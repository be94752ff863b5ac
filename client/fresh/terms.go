package fresh

import (
	"context"
	"time"

	"github.com/freshd/freshd/client/internal/session"
	"github.com/freshd/freshd/client/internal/terms"
)

// Within returns a context whose reads see every write that was confirmed longer than bound before they began.
// Of two bounds, the shorter holds. freshd proves a calm replica to within about 180 ms, so below that some reads go to the primary.
func Within(ctx context.Context, bound time.Duration) context.Context {
	t := terms.Of(ctx)
	if t.Bounded {
		bound = min(bound, t.Bound)
	}
	t.Bound, t.Bounded = max(bound, 0), true
	return t.In(ctx)
}

// WithSession returns a context whose writes and reads belong to a session. Its reads see every write of
// the session's that has returned, and nothing older than it has read before. A nil session is none.
func WithSession(ctx context.Context, s *Session) context.Context {
	t := terms.Of(ctx)
	t.Session = (*session.Session)(s)
	return t.In(ctx)
}

// Newest returns a context whose reads each ask as many servers as freshd advises, and keep the answer of the one
// that has come furthest. The servers are drawn at random from all that keep up, the primary among them.
func Newest(ctx context.Context) context.Context {
	t := terms.Of(ctx)
	t.Newest = true
	return t.In(ctx)
}
