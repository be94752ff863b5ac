package freshsql

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"
	"sync"

	"github.com/freshd/freshd/client/internal/route"
)

type attempt = route.Attempt[*server]

// replicasConn stands for a link to each server that it has used.
type replicasConn struct {
	router *router
	// mu is for a read that asks several servers at once.
	mu    sync.Mutex
	links []*link
	// inTx is the link of the open transaction, or nil.
	inTx *link
}

var errBusy = errors.New("freshsql: the connection has rows that are still open")

// take returns its link to a server, in use.
func (c *replicasConn) take(ctx context.Context, s *server) (*link, error) {
	c.mu.Lock()
	c.links = slices.DeleteFunc(c.links, func(l *link) bool { return l.state.Load() == closed })
	var known *link
	if i := slices.IndexFunc(c.links, func(l *link) bool { return l.server == s }); i >= 0 {
		known = c.links[i]
	}
	c.mu.Unlock()
	switch {
	case known != nil && known.state.Load() == inUse:
		return nil, errBusy
	case known != nil && known.resume(ctx):
		return known, nil
	}
	l, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.links = append(c.links, l)
	return l, nil
}

// begin returns a link that has passed an attempt's check, and what to call when its answer has been read.
// database/sql sends one statement at a time, so each position is a round trip.
func (c *replicasConn) begin(ctx context.Context, a attempt) (l *link, end func(error), err error) {
	if l, err = c.take(ctx, a.Server); err != nil {
		return nil, nil, err
	}
	if a.Check != nil {
		place, err := l.place(ctx, a.History)
		if err == nil {
			err = a.Admit(place)
		}
		if err != nil {
			l.rest()
			return nil, nil, err
		}
	}
	return l, func(error) {
		if a.Tracks() {
			place, _ := l.place(ctx, a.History) // it stays unknown
			a.Saw(place)
		}
		l.rest()
	}, nil
}

// read and transaction implement route.Query.
type read struct {
	conn  *replicasConn
	query string
	args  []driver.NamedValue
}

func (r read) Ask(ctx context.Context, a attempt) (*rows, error) {
	l, end, err := r.conn.begin(ctx, a)
	if err != nil {
		return nil, err
	}
	answer, err := l.query(ctx, r.query, r.args)
	if err != nil {
		l.rest()
		return nil, err
	}
	answer.end = end
	return answer, nil
}

func (read) Discard(answer *rows) { _ = answer.Close() } // a broken link shows at its next use

type transaction struct {
	conn    *replicasConn
	options driver.TxOptions
}

type begun struct {
	tx
	link *link
}

func (t transaction) Ask(ctx context.Context, a attempt) (begun, error) {
	l, end, err := t.conn.begin(ctx, a)
	if err != nil {
		return begun{}, err
	}
	own, err := l.BeginTx(ctx, t.options)
	if err != nil {
		l.rest()
		return begun{}, err
	}
	return begun{tx{own, end}, l}, nil
}

func (transaction) Discard(b begun) { _ = b.Rollback() } // a broken link shows at its next use

func (c *replicasConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	var answer *rows
	var err error
	if c.inTx != nil {
		answer, err = c.inTx.query(ctx, query, args)
	} else {
		answer, err = route.Read(ctx, c.router, read{c, query, args})
	}
	if err != nil {
		return nil, err
	}
	return answer, nil
}

// ExecContext is a query whose rows are not wanted.
func (c *replicasConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	answer, err := c.QueryContext(ctx, query, args)
	if err != nil {
		return nil, err
	}
	return driver.RowsAffected(0), answer.Close()
}

func (c *replicasConn) Ping(ctx context.Context) error {
	_, err := c.ExecContext(ctx, "SELECT 1", nil)
	return err
}

func (c *replicasConn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	options.ReadOnly = true
	b, err := route.Read(ctx, c.router, transaction{c, options})
	if err != nil {
		return nil, err
	}
	c.inTx = b.link
	return tx{b, func(error) { c.inTx = nil }}, nil
}

func (c *replicasConn) Begin() (driver.Tx, error) {
	return c.BeginTx(context.Background(), driver.TxOptions{})
}

// CheckNamedValue leaves each argument for the link's driver.
func (*replicasConn) CheckNamedValue(*driver.NamedValue) error { return nil }

// Prepare only keeps the text, as each use may go to another server.
func (c *replicasConn) Prepare(query string) (driver.Stmt, error) { return replicasStmt{c, query}, nil }

func (c *replicasConn) Close() (err error) {
	for _, l := range c.links {
		err = errors.Join(err, l.Close())
	}
	return err
}

type replicasStmt struct {
	conn  *replicasConn
	query string
}

func (s replicasStmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.conn.QueryContext(ctx, s.query, args)
}

func (s replicasStmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.conn.ExecContext(ctx, s.query, args)
}

func (replicasStmt) Close() error  { return nil }
func (replicasStmt) NumInput() int { return -1 }

// database/sql prefers the two above to these.

func (replicasStmt) Exec([]driver.Value) (driver.Result, error) { return nil, errors.ErrUnsupported }
func (replicasStmt) Query([]driver.Value) (driver.Rows, error)  { return nil, errors.ErrUnsupported }
