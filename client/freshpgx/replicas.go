package freshpgx

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshd/freshd/client/internal/route"
)

type attempt = route.Attempt[*pgxpool.Pool]

// Replicas sends each read to a server that meets the terms in its context, which may be the primary.
// One that fails before its first row, for the server's reason, is tried on another. So send it nothing that writes.
type Replicas struct {
	router *router
	// snapshotLasts is true once a server has been found not to default to read committed.
	snapshotLasts atomic.Bool
}

// Query is as in pgxpool. A session learns what it has seen when the rows are closed.
func (r *Replicas) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	answer, err := route.Read(ctx, r.router, statement{r, sql, args})
	if err != nil {
		return noRows{err}, err
	}
	return answer, nil
}

// QueryRow is as in pgxpool.
func (r *Replicas) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	answer, _ := r.Query(ctx, sql, args...) // the rows carry the error
	return firstRow{answer}
}

// Exec is a Query whose rows are not wanted.
func (r *Replicas) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	answer, _ := r.Query(ctx, sql, args...) // the rows carry the error
	answer.Close()
	return answer.CommandTag(), answer.Err()
}

// SendBatch is as in pgxpool. All of it goes to one server.
func (r *Replicas) SendBatch(ctx context.Context, b *pgx.Batch) pgx.BatchResults {
	if b.Len() > 0 && strings.HasPrefix(strings.ToLower(b.QueuedQueries[0].SQL), "begin") {
		return noResults{errors.New("freshpgx: a batch for Replicas cannot begin a transaction; send it on one from Begin")}
	}
	answer, err := route.Read(ctx, r.router, batch{r, b.QueuedQueries})
	if err != nil {
		return noResults{err}
	}
	return answer
}

// Begin starts a read-only transaction, which stays on one server. The terms in this context choose that.
func (r *Replicas) Begin(ctx context.Context) (pgx.Tx, error) { return r.BeginTx(ctx, pgx.TxOptions{}) }

// BeginTx is Begin with options.
func (r *Replicas) BeginTx(ctx context.Context, options pgx.TxOptions) (pgx.Tx, error) {
	options.AccessMode = pgx.ReadOnly
	begun, err := route.Read(ctx, r.router, transaction{ctx, options})
	if err != nil {
		return nil, err
	}
	return begun, nil
}

// statement, batch and transaction implement route.Query.
type statement struct {
	replicas *Replicas
	sql      string
	args     []any
}

func (s statement) Ask(ctx context.Context, a attempt) (*rows, error) {
	l, err := acquire(ctx, a)
	if err != nil {
		return nil, err
	}
	answer := &rows{ender: l}
	if answer.Rows, err = s.send(ctx, l); err != nil {
		return nil, l.fail(err)
	}
	if answer.ahead = answer.Rows.Next(); !answer.ahead && answer.Err() != nil {
		return nil, l.fail(answer.Err())
	}
	return answer, nil
}

func (s statement) send(ctx context.Context, l *lease) (pgx.Rows, error) {
	if l.check != nil && !slices.ContainsFunc(s.args, isOption) {
		if err := s.replicas.send(ctx, l, pgx.QueuedQuery{SQL: s.sql, Arguments: s.args}); err != nil {
			return nil, err
		}
		return l.results.Query()
	}
	if err := l.checkApart(ctx); err != nil {
		return nil, err
	}
	return l.conn.Query(ctx, s.sql, s.args...)
}

// isOption reports whether an argument is one that a batch cannot take.
func isOption(arg any) bool {
	switch arg.(type) {
	case pgx.QueryExecMode, pgx.QueryResultFormats, pgx.QueryResultFormatsByOID:
		return true
	}
	return false
}

func (statement) Discard(answer *rows) { answer.Close() }

type batch struct {
	replicas *Replicas
	queries  []*pgx.QueuedQuery
}

func (b batch) Ask(ctx context.Context, a attempt) (*results, error) {
	l, err := acquire(ctx, a)
	if err != nil {
		return nil, err
	}
	queries := make([]pgx.QueuedQuery, len(b.queries))
	for i, q := range b.queries {
		queries[i] = pgx.QueuedQuery{SQL: q.SQL, Arguments: q.Arguments, Fn: l.unlessDiscarded(q.Fn)}
	}
	if err := b.replicas.send(ctx, l, queries...); err != nil {
		return nil, l.fail(err)
	}
	return &results{BatchResults: l.results, ender: l}, nil
}

func (batch) Discard(answer *results) { answer.ender.(*lease).discard() }

type transaction struct {
	// ctx is that of Begin, with which one that is not wanted is rolled back.
	ctx     context.Context
	options pgx.TxOptions
}

func (t transaction) Ask(ctx context.Context, a attempt) (*tx, error) {
	l, err := acquire(ctx, a)
	if err != nil {
		return nil, err
	}
	if err := l.checkApart(ctx); err != nil {
		return nil, l.fail(err)
	}
	begun, err := l.conn.BeginTx(ctx, t.options)
	if err != nil {
		return nil, l.fail(err)
	}
	return &tx{begun, func(_ context.Context, err error) { l.end(err) }}, nil
}

func (t transaction) Discard(begun *tx) { _ = begun.Rollback(t.ctx) } // if that fails, the connection is closed
