package freshpgx

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// These wrap what pgx returns, so that something is done once when the application has finished with it.

// ender is told once, with the outcome.
type ender interface{ end(err error) }

type endFunc func(err error)

func (f endFunc) end(err error) { f(err) }

type rows struct {
	pgx.Rows
	// ahead is true while the first row has been read, and the application has not asked for it.
	ahead bool
	ender ender
}

func (r *rows) Next() bool {
	if r.ahead {
		r.ahead = false
		return true
	}
	if r.ender != nil && r.Rows.Next() {
		return true
	}
	r.Close()
	return false
}

func (r *rows) Close() {
	if r.ender == nil {
		return
	}
	r.Rows.Close()
	ender := r.ender
	r.ahead, r.ender = false, nil
	ender.end(r.Err())
}

// Scan closes the rows if it fails, as pgx does.
func (r *rows) Scan(dest ...any) error {
	err := r.Rows.Scan(dest...)
	if err != nil {
		r.Close()
	}
	return err
}

// firstRow is pgx's Row.
type firstRow struct{ rows pgx.Rows }

func (r firstRow) Scan(dest ...any) error {
	_, err := pgx.CollectOneRow(r.rows, func(row pgx.CollectableRow) (struct{}, error) { return struct{}{}, row.Scan(dest...) })
	return err
}

type results struct {
	pgx.BatchResults
	ender ender
	// begun is the transaction that the batch has left open, or nil.
	begun pgx.Tx
}

func (r *results) Tx() pgx.Tx { return r.begun }

func (r *results) Close() error {
	err := r.BatchResults.Close()
	if ender := r.ender; ender != nil {
		r.ender = nil
		ender.end(err)
	}
	return err
}

type tx struct {
	pgx.Tx
	// end is nil once it has been called.
	end func(ctx context.Context, err error)
}

func (t *tx) Commit(ctx context.Context) error {
	err := t.Tx.Commit(ctx)
	t.finish(ctx, err)
	return err
}

// Rollback passes on that a statement has failed, as Commit would. The statements' own errors are not seen here.
func (t *tx) Rollback(ctx context.Context) error {
	const failed = 'E'
	var outcome error
	if t.end != nil && t.Conn() != nil && t.Conn().PgConn().TxStatus() == failed {
		outcome = pgx.ErrTxCommitRollback
	}
	err := t.Tx.Rollback(ctx)
	t.finish(ctx, cmp.Or(err, outcome))
	return err
}

func (t *tx) finish(ctx context.Context, outcome error) {
	if end := t.end; end != nil {
		t.end = nil
		end(ctx, outcome)
	}
}

// noRows and noResults carry an error, since pgx lets a caller put off looking at one.
type noRows struct{ err error }

func (noRows) Close()                                       {}
func (n noRows) Err() error                                 { return n.err }
func (noRows) CommandTag() pgconn.CommandTag                { return pgconn.CommandTag{} }
func (noRows) FieldDescriptions() []pgconn.FieldDescription { return nil }
func (noRows) Next() bool                                   { return false }
func (n noRows) Scan(...any) error                          { return n.err }
func (n noRows) Values() ([]any, error)                     { return nil, n.err }
func (noRows) RawValues() [][]byte                          { return nil }
func (noRows) Conn() *pgx.Conn                              { return nil }
func (noRows) TypeMap() *pgtype.Map                         { return nil }

type noResults struct{ err error }

func (n noResults) Exec() (pgconn.CommandTag, error) { return pgconn.CommandTag{}, n.err }
func (n noResults) Query() (pgx.Rows, error)         { return noRows(n), n.err }
func (n noResults) QueryRow() pgx.Row                { return noRows(n) }
func (noResults) Tx() pgx.Tx                         { return nil }
func (n noResults) Close() error                     { return n.err }
