package fresh

import (
	"fmt"

	"github.com/freshd/freshd/client/internal/session"
)

// Session is the furthest that one user has written or read, in any number of shards.
// The zero Session is a new one. It is safe for concurrent use, and must not be copied.
type Session session.Session

// ParseSession reads the text of a session. The empty text is a new one.
//
// The text may come from anyone: a forged one can only send its own reads to the primary, or
// give up its own promise. With an error there is still a session, which is safe to use. Its first read goes to the primary.
func ParseSession(text string) (*Session, error) {
	s, err := session.Parse(text)
	if err != nil {
		err = fmt.Errorf("fresh: %w", err)
	}
	return (*Session)(s), err
}

// String returns the session as text for a cookie, a header or a job. Take it after the last query has been closed.
// It has about 40 letters, digits, dots, hyphens and underscores for one shard, and never more than 3,000.
func (s *Session) String() string {
	if s == nil {
		return ""
	}
	return (*session.Session)(s).String()
}
