package group

import (
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// passesIn is how long a trouble may last in an ordinary start or election. Only one that lasts longer is logged.
const passesIn = 3 * time.Second

// troubles holds what is amiss with a member. It is safe for concurrent use.
type troubles struct {
	log *slog.Logger

	mu      sync.Mutex
	trouble error
	since   time.Time
	// logged is the last line that was.
	logged string
}

const isMember = "this daemon is a member of its group"

// note takes the present trouble, which may be nil.
func (t *troubles) note(trouble error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if fmt.Sprint(trouble) != fmt.Sprint(t.trouble) {
		t.trouble, t.since = trouble, time.Now()
	}
	switch {
	case trouble == nil && t.logged != isMember:
		t.logged = isMember
		t.log.Info(t.logged)
	case trouble != nil && t.logged != trouble.Error() && time.Since(t.since) >= passesIn:
		t.logged = trouble.Error()
		t.log.Warn(t.logged)
	}
}

func (t *troubles) present() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.trouble
}
