package freshsql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/freshd/freshd/client/internal/route"
)

// conn is what a driver's connection must have. Those of pgx, lib/pq and go-sql-driver do.
type conn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ConnPrepareContext
	driver.QueryerContext
	driver.ExecerContext
	driver.Pinger
}

// link is one real connection.
type link struct {
	conn
	server *server
	state  atomic.Int32
}

// The states of a link.
const (
	inUse int32 = iota
	idle
	closed
)

// resume takes an idle link into use. If that fails, the link is closed.
func (l *link) resume(ctx context.Context) bool {
	if !l.state.CompareAndSwap(idle, inUse) {
		return false
	}
	if r, ok := l.conn.(driver.SessionResetter); ok && r.ResetSession(ctx) != nil {
		_ = l.Close() // it is broken already
		return false
	}
	return true
}

// rest reports whether the link can be used again.
func (l *link) rest() bool {
	valid := true
	if v, ok := l.conn.(driver.Validator); ok {
		valid = v.IsValid()
	}
	l.state.CompareAndSwap(inUse, idle)
	if !valid || l.server.retired.Load() {
		l.closeIfIdle()
		return false
	}
	return true
}

func (l *link) closeIfIdle() {
	if l.state.CompareAndSwap(idle, closed) {
		_ = l.hangUp() // nobody could do anything about it
	}
}

// Close may be called again.
func (l *link) Close() error {
	if l.state.Swap(closed) == closed {
		return nil
	}
	return l.hangUp()
}

func (l *link) hangUp() error {
	l.server.links.Delete(l)
	return l.conn.Close()
}

// CheckNamedValue is the driver's own.
func (l *link) CheckNamedValue(arg *driver.NamedValue) error {
	if checker, ok := l.conn.(driver.NamedValueChecker); ok {
		return checker.CheckNamedValue(arg)
	}
	return driver.ErrSkip
}

// convert does what database/sql would have done, had it known the driver.
func (l *link) convert(args []driver.NamedValue) ([]driver.NamedValue, error) {
	converted := make([]driver.NamedValue, 0, len(args))
	for _, arg := range args {
		i := len(converted)
		converted = append(converted, driver.NamedValue{Name: arg.Name, Ordinal: i + 1, Value: arg.Value})
		err := l.CheckNamedValue(&converted[i])
		if errors.Is(err, driver.ErrSkip) {
			converted[i].Value, err = driver.DefaultParameterConverter.ConvertValue(arg.Value)
		}
		if errors.Is(err, driver.ErrRemoveArgument) {
			converted = converted[:i]
		} else if err != nil {
			return nil, fmt.Errorf("freshsql: argument %d: %w", arg.Ordinal, err)
		}
	}
	return converted, nil
}

// statement is a driver's.
type statement interface {
	driver.Stmt
	driver.StmtQueryContext
	driver.StmtExecContext
}

func (l *link) prepare(ctx context.Context, query string) (statement, error) {
	prepared, err := l.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
	}
	if s, ok := prepared.(statement); ok {
		return s, nil
	}
	return oldStatement{prepared}, nil
}

// oldStatement has no methods that take a context, as with lib/pq's COPY.
type oldStatement struct{ driver.Stmt }

func (s oldStatement) QueryContext(_ context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.Query(valuesOf(args))
}

func (s oldStatement) ExecContext(_ context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.Exec(valuesOf(args))
}

func valuesOf(args []driver.NamedValue) []driver.Value {
	values := make([]driver.Value, len(args))
	for i, arg := range args {
		values[i] = arg.Value
	}
	return values
}

// query prepares a statement if the driver asks for that, and reads as far as the first row.
func (l *link) query(ctx context.Context, query string, args []driver.NamedValue) (*rows, error) {
	args, err := l.convert(args)
	if err != nil {
		return nil, err
	}
	answer := &rows{}
	answer.Rows, err = l.QueryContext(ctx, query, args)
	if errors.Is(err, driver.ErrSkip) {
		if answer.prepared, err = l.prepare(ctx, query); err == nil {
			answer.Rows, err = answer.prepared.QueryContext(ctx, args)
		}
	}
	if err != nil {
		answer.Rows = nil // a driver may return a nil of its own type
	} else {
		err = answer.readAhead()
	}
	if err != nil {
		_ = answer.Close() // it would say the same
		return nil, err
	}
	return answer, nil
}

// place asks the server for its position.
func (l *link) place(ctx context.Context, history string) (route.Place, error) {
	answer, err := l.query(ctx, l.server.dialect.Position, nil)
	if err != nil {
		return route.Place{}, err
	}
	var text string
	switch value := answer.first[0].(type) {
	case string:
		text = value
	case []byte:
		text = string(value)
	}
	return l.server.dialect.Parse(text, history), answer.Close()
}
