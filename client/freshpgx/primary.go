package freshpgx

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshd/freshd/client/internal/route"
	"github.com/freshd/freshd/client/internal/terms"
)

// Primary sends each call to the present primary, and never tries one again.
// In a session, each also takes the primary's position when it ends, which is one more round trip.
type Primary struct{ router *router }

func (p *Primary) find(ctx context.Context) (route.Primary[*pgxpool.Pool], *pgxpool.Pool, error) {
	primary, err := p.router.Primary(ctx)
	if err != nil {
		return primary, nil, err
	}
	pool, err := primary.Pool()
	return primary, pool, err
}

// Exec is as in pgxpool.
func (p *Primary) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	primary, pool, err := p.find(ctx)
	if err != nil {
		return pgconn.CommandTag{}, err
	}
	tag, err := pool.Exec(ctx, sql, args...)
	primary.Done(ctx, err)
	return tag, err
}

// Query is as in pgxpool.
func (p *Primary) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	primary, pool, err := p.find(ctx)
	if err != nil {
		return noRows{err}, err
	}
	answer, err := pool.Query(ctx, sql, args...)
	if err != nil {
		primary.Done(ctx, err)
		return answer, err
	}
	return &rows{Rows: answer, ender: endFunc(func(err error) { primary.Done(ctx, err) })}, nil
}

// QueryRow is as in pgxpool.
func (p *Primary) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	answer, _ := p.Query(ctx, sql, args...) // the rows carry the error
	return firstRow{answer}
}

// SendBatch is as in pgxpool.
func (p *Primary) SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults {
	primary, pool, err := p.find(ctx)
	if err != nil {
		return noResults{err}
	}
	sent := pool.SendBatch(ctx, batch)
	if begun := sent.Tx(); begun != nil {
		return &results{sent, endFunc(primary.Failed), primaryTx(ctx, primary, begun)}
	}
	return &results{sent, endFunc(func(err error) { primary.Done(ctx, err) }), nil}
}

// CopyFrom is as in pgxpool.
func (p *Primary) CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, source pgx.CopyFromSource) (int64, error) {
	primary, pool, err := p.find(ctx)
	if err != nil {
		return 0, err
	}
	count, err := pool.CopyFrom(ctx, table, columns, source)
	primary.Done(ctx, err)
	return count, err
}

// Begin is as in pgxpool. The transaction belongs to the session in this context, or else to that in Commit's.
func (p *Primary) Begin(ctx context.Context) (pgx.Tx, error) { return p.BeginTx(ctx, pgx.TxOptions{}) }

// BeginTx is Begin with options.
func (p *Primary) BeginTx(ctx context.Context, options pgx.TxOptions) (pgx.Tx, error) {
	primary, pool, err := p.find(ctx)
	if err != nil {
		return nil, err
	}
	begun, err := pool.BeginTx(ctx, options)
	if err != nil {
		primary.Failed(err)
		return nil, err
	}
	return primaryTx(ctx, primary, begun), nil
}

func primaryTx(ctx context.Context, primary route.Primary[*pgxpool.Pool], begun pgx.Tx) pgx.Tx {
	own := terms.Of(ctx)
	return &tx{begun, func(ctx context.Context, err error) {
		if own.Session != nil {
			ctx = own.In(ctx)
		}
		primary.Done(ctx, err)
	}}
}
