package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/freshd/freshd/internal/store"
)

// The longest waits after a handshake that failed. One that the two sides could not agree on counts towards
// max_connect_errors, after which a server blocks every client on freshd's host. The others may be mended at any moment.
const (
	pauseAfterDisagreement = 10 * time.Minute
	pauseAfterBreak        = 15 * time.Second
	pauseAfterDenial       = 4 * time.Second
)

// restraint makes the connections to one server wait ever longer after each failed handshake.
type restraint struct {
	mu    sync.Mutex
	err   error
	pause time.Duration
	until time.Time
}

type restrained struct {
	driver.Connector
	*restraint
}

// disagreed reports whether a handshake failed over TLS or the way to log in.
func disagreed(err error) bool {
	for _, known := range []error{mysql.ErrNoTLS, mysql.ErrCleartextPassword, mysql.ErrNativePassword, mysql.ErrOldPassword, mysql.ErrUnknownPlugin} {
		if errors.Is(err, known) {
			return true
		}
	}
	return store.IsTLSFailure(err) || number(err) == errBadHandshake || strings.HasPrefix(err.Error(), "tls: ")
}

func longestPause(err error) time.Duration {
	failure, isNetwork := errors.AsType[*net.OpError](err)
	switch {
	case isNetwork && failure.Op == "dial", errors.Is(err, context.Canceled), number(err) == errNoDatabase, number(err) == errDatabaseDenied:
		return 0 // no handshake began, or it was whole
	case disagreed(err):
		return pauseAfterDisagreement
	case number(err) != 0:
		return pauseAfterDenial
	}
	return pauseAfterBreak
}

func (r restrained) Connect(ctx context.Context) (driver.Conn, error) {
	r.mu.Lock()
	last, until := r.err, r.until
	r.mu.Unlock()
	if time.Now().Before(until) {
		return nil, last
	}
	conn, err := r.Connector.Connect(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		r.pause = 0
		return conn, nil
	}
	longest := longestPause(err)
	r.pause = min(max(2*r.pause, longest/256, 250*time.Millisecond), longest)
	r.err, r.until = err, time.Now().Add(r.pause)
	return nil, err
}
