package freshpgx

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshd/freshd/client/internal/dialect"
	"github.com/freshd/freshd/client/internal/route"
)

// lease is the connection of one attempt, until its answer has been read.
type lease struct {
	conn  *pgxpool.Conn
	check *route.Check
	// results is nil unless a batch was sent.
	results   pgx.BatchResults
	seen      route.Place
	discarded bool
	// seenApart is the context in which to ask for that place at the end, if no batch does.
	seenApart context.Context
}

func acquire(ctx context.Context, a attempt) (*lease, error) {
	conn, err := a.Server.Acquire(ctx)
	if err != nil {
		return nil, route.Unreachable{Err: err}
	}
	return &lease{conn: conn, check: a.Check}, nil
}

func (l *lease) admit(place route.Place, err error) error {
	if err != nil || l.check == nil {
		return err
	}
	return l.check.Admit(place)
}

// checkApart makes any check in round trips of its own, for what cannot go into a batch.
func (l *lease) checkApart(ctx context.Context) error {
	if l.check == nil {
		return nil
	}
	if l.check.Tracks() {
		l.seenApart = ctx
	}
	return l.admit(readPlace(l.conn.QueryRow(ctx, dialect.Postgres.Position)))
}

func (l *lease) readSeen(row pgx.Row) (err error) {
	l.seen, err = readPlace(row)
	return err
}

func (l *lease) end(error) {
	if l.results != nil {
		_ = l.results.Close() // the application has had its own error, and after any other the place stays unknown
	}
	if l.seenApart != nil && !l.discarded {
		_ = l.readSeen(l.conn.QueryRow(l.seenApart, dialect.Postgres.Position)) // it stays unknown
	}
	l.conn.Release()
	if l.check.Tracks() {
		l.check.Saw(l.seen)
	}
}

func (l *lease) discard() {
	l.discarded = true
	l.end(nil)
}

// fail ends an attempt.
func (l *lease) fail(err error) error {
	if l.conn.Conn().IsClosed() {
		err = route.Unreachable{Err: err}
	}
	l.discard()
	return err
}

// unlessDiscarded keeps a batch's callback, which may be nil, from an answer that is not wanted.
func (l *lease) unlessDiscarded(callback func(pgx.BatchResults) error) func(pgx.BatchResults) error {
	return func(results pgx.BatchResults) error {
		if callback != nil && !l.discarded {
			return callback(results)
		}
		_, err := results.Exec()
		return err
	}
}

var positionAndIsolation = dialect.Postgres.Position + ", current_setting('transaction_isolation') = 'read committed'"

// send puts the server's position before some queries, and after them for a session, all in one round trip. It reads the first.
//
// A batch is one transaction. Under repeatable read its snapshot would be older than the position, so there the position gets a transaction of its own.
func (r *Replicas) send(ctx context.Context, l *lease, queries ...pgx.QueuedQuery) error {
	apart := r.snapshotLasts.Load()
	b := &pgx.Batch{QueuedQueries: make([]*pgx.QueuedQuery, 0, len(queries)+4)}
	if apart {
		b.Queue("BEGIN")
	}
	b.Queue(positionAndIsolation)
	if apart {
		b.Queue("COMMIT")
	}
	for _, q := range queries {
		b.QueuedQueries = append(b.QueuedQueries, &q)
	}
	if l.check.Tracks() {
		b.Queue(dialect.Postgres.Position).QueryRow(l.readSeen)
	}
	l.results = l.conn.SendBatch(ctx, b)

	var position string
	var readCommitted bool
	skipIf(apart, l.results)
	err := l.results.QueryRow().Scan(&position, &readCommitted)
	skipIf(apart, l.results)
	if err == nil && !readCommitted && !apart {
		r.snapshotLasts.Store(true)
		l.discarded = true
		_ = l.results.Close() // an error will come again
		l.discarded, l.seen = false, route.Place{}
		return r.send(ctx, l, queries...)
	}
	return l.admit(dialect.Postgres.Parse(position, ""), err)
}

// skipIf passes over a statement's result. Its error is given again with the next.
func skipIf(present bool, results pgx.BatchResults) {
	if present {
		_, _ = results.Exec()
	}
}
