package freshsql

import (
	"context"
	"database/sql/driver"
	"errors"

	"github.com/freshd/freshd/client/internal/route"
	"github.com/freshd/freshd/client/internal/terms"
)

// primaryConn is a connection to the server that was the primary when it was made. The pool drops it when that changes.
type primaryConn struct {
	*link
	router  *router
	primary route.Primary[*server]
	// inTx is the context that the open transaction belongs to, or nil.
	inTx context.Context
	// used is false until its first statement. The pool may have opened it long before, and does not reset it then.
	used bool
	lost bool
}

func connectPrimary(ctx context.Context, r *router) (driver.Conn, error) {
	primary, err := r.Primary(ctx)
	if err != nil {
		return nil, err
	}
	s, err := primary.Pool()
	if err != nil {
		return nil, err
	}
	l, err := s.connect(ctx)
	if err != nil {
		primary.Failed(err)
		return nil, err
	}
	return &primaryConn{link: l, router: r, primary: primary}, nil
}

// IsValid is called as it goes back into the pool, and ResetSession as it comes out.
func (c *primaryConn) IsValid() bool { return !c.lost && c.rest() }

func (c *primaryConn) ResetSession(ctx context.Context) error {
	if c.outdated(ctx) || !c.resume(ctx) {
		return driver.ErrBadConn
	}
	return nil
}

func (c *primaryConn) outdated(ctx context.Context) bool {
	c.used = true
	primary, err := c.router.Primary(ctx)
	return err != nil || primary != c.primary
}

// unfit comes before anything is sent, so database/sql may take another connection.
func (c *primaryConn) unfit(ctx context.Context) bool { return !c.used && c.outdated(ctx) }

var errLost = errors.New("freshsql: the connection to the primary was lost, and the statement may have run")

// final keeps database/sql from sending a statement again. lib/pq asks for that even when it was only the reply that was lost.
func (c *primaryConn) final(err error) error {
	if !errors.Is(err, driver.ErrBadConn) {
		return err
	}
	c.lost = true
	return errLost
}

// done takes the outcome of a statement. One in a transaction gives that its session, if it had none.
func (c *primaryConn) done(ctx context.Context, err error) {
	switch {
	case errors.Is(err, driver.ErrSkip):
	case c.inTx == nil:
		c.primary.Done(ctx, err)
	default:
		c.primary.Failed(err)
		if terms.Of(c.inTx).Session == nil {
			c.inTx = terms.Of(ctx).In(c.inTx)
		}
	}
}

func (c *primaryConn) watch(ctx context.Context, answer driver.Rows, err error) (driver.Rows, error) {
	if err != nil {
		c.done(ctx, err)
		return nil, c.final(err)
	}
	return &rows{Rows: answer, end: func(err error) { c.done(ctx, err) }}, nil
}

func (c *primaryConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if c.unfit(ctx) {
		return nil, driver.ErrBadConn
	}
	answer, err := c.link.QueryContext(ctx, query, args)
	return c.watch(ctx, answer, err)
}

func (c *primaryConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if c.unfit(ctx) {
		return nil, driver.ErrBadConn
	}
	result, err := c.link.ExecContext(ctx, query, args)
	c.done(ctx, err)
	return result, c.final(err)
}

func (c *primaryConn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	if c.unfit(ctx) {
		return nil, driver.ErrBadConn
	}
	begun, err := c.link.BeginTx(ctx, options)
	if err != nil {
		c.primary.Failed(err)
		return nil, err
	}
	c.inTx = ctx
	return tx{begun, func(err error) {
		own := c.inTx
		c.inTx = nil
		c.done(own, err)
	}}, nil
}

func (c *primaryConn) PrepareContext(ctx context.Context, query string) (driver.Stmt, error) {
	if c.unfit(ctx) {
		return nil, driver.ErrBadConn
	}
	prepared, err := c.prepare(ctx, query)
	if err != nil {
		c.primary.Failed(err)
		return nil, err
	}
	return primaryStmt{prepared, c}, nil
}

type primaryStmt struct {
	statement
	conn *primaryConn
}

func (s primaryStmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	answer, err := s.statement.QueryContext(ctx, args)
	return s.conn.watch(ctx, answer, err)
}

func (s primaryStmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	result, err := s.statement.ExecContext(ctx, args)
	s.conn.done(ctx, err)
	return result, s.conn.final(err)
}

// Close may come while the link is idle, and so after its server has closed it.
func (s primaryStmt) Close() error {
	switch l := s.conn.link; {
	case l.state.CompareAndSwap(idle, inUse):
		defer l.rest()
	case l.state.Load() == closed:
		return nil
	}
	return s.statement.Close()
}
