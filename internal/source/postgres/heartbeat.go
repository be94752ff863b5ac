package postgres

import (
	"context"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/internal/wait"
)

// emit logs a message, which needs no table and conflicts with no standby's query.
// The same statement checks that no logical slot of this database would decode it, and
// that a pooler has not led to another server than $1. An unflushed commit would show as lag.
//
// The position is the message's own. One read after the commit would include later
// commits, which under remote_apply the primary does not show yet.
const emit = `BEGIN ISOLATION LEVEL READ COMMITTED;
	SELECT current_setting('transaction_read_only'), ` + identity + `,
	       CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'local', true) END;
	SELECT (pg_logical_emit_message(true, 'freshd', '') - '0/0')::bigint WHERE NOT current_setting('transaction_read_only')::bool AND ` + identity + ` = '$1'
	   AND NOT EXISTS (SELECT FROM pg_get_replication_slots() s JOIN pg_database d ON d.oid = s.datoid WHERE d.datname = current_database());
	COMMIT`

// errOtherServer means that a connection has reached another server than the one surveyed.
const errOtherServer = store.Refusal("it is not the server that was surveyed")

// plainIdentity matches what is safe to put into a statement.
var plainIdentity = regexp.MustCompile(`^[\d./]+$`)

// outlet is a database in which heartbeats may be emitted.
type outlet struct {
	config   *pgxpool.Config
	database string
	// optional is true if the operator did not name it, so that it may well be closed to freshd.
	optional bool
	refused  time.Time

	mu   sync.Mutex
	pool *pgxpool.Pool
}

func (o *outlet) open() (pool *pgxpool.Pool, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.pool == nil {
		config := o.config.Copy()
		config.ConnConfig.Database, config.MaxConns = o.database, 1
		o.pool, err = pgxpool.NewWithConfig(context.Background(), config)
	}
	return o.pool, err
}

func (o *outlet) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.pool != nil {
		o.pool.Close()
		o.pool = nil
	}
}

// refusal returns the code of an error that is the server's own answer.
func refusal(err error) string {
	if answer, ok := errors.AsType[*pgconn.PgError](err); ok {
		return answer.Code
	}
	return ""
}

const insufficientPrivilege = "42501"

// emit returns the zero Mark if this database will not do.
func (o *outlet) emit(ctx context.Context, identity string) (store.Mark, error) {
	if !plainIdentity.MatchString(identity) {
		return store.Mark{}, errOtherServer
	}
	pool, err := o.open()
	if err != nil {
		return store.Mark{}, err
	}
	conn, err := pool.Acquire(ctx)
	if err != nil {
		// Too many connections (53) and a server in transit (57) say nothing of this database.
		if code := refusal(err); o.optional && code != "" && code[:2] != "53" && code[:2] != "57" {
			o.refused, err = time.Now(), nil
		}
		return store.Mark{}, err
	}
	defer conn.Release()
	began := time.Now()
	// The commit has no deadline. One that waits for a synchronous standby keeps its connection regardless.
	results, err := conn.Conn().PgConn().Exec(ctx, strings.Replace(emit, "$1", identity, 1)).ReadAll()
	switch {
	case refusal(err) == insufficientPrivilege:
		o.refused = time.Now()
		return store.Mark{}, nil
	case err != nil:
		return store.Mark{}, err
	case string(results[1].Rows[0][1]) != identity:
		return store.Mark{}, errOtherServer
	case string(results[1].Rows[0][0]) == "on":
		return store.Mark{}, store.Refusal("its transactions are read-only")
	case len(results[2].Rows) == 0:
		return store.Mark{}, nil
	}
	logged, err := strconv.ParseUint(string(results[2].Rows[0][0]), 10, 64)
	return store.Mark{Position: store.Position(logged), Commit: time.Since(began)}, err
}

func (n *node) Write(ctx context.Context, _ store.Heartbeat) (store.Mark, error) {
	for _, o := range n.outlets {
		if n.hasSlot(o.database) || time.Since(o.refused) < time.Minute {
			o.close()
			continue
		}
		mark, err := o.emit(ctx, n.known().identity)
		if errors.Is(err, errOtherServer) {
			if n.hasRestarted(ctx) {
				return store.Mark{}, nil // the next survey will know it
			}
			o.refused = time.Now()
			continue
		}
		if err != nil || mark.Position != 0 {
			n.passive.Store(false)
			return mark, err
		}
	}
	n.passive.Store(true)
	return n.awaitWrite(ctx)
}

// hasRestarted tells a server that has from a database that a pooler routes elsewhere.
func (n *node) hasRestarted(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	var now string
	return n.query(ctx, "SELECT "+identity, &now) != nil || now != n.known().identity
}

// awaitWrite watches the log for a moment, to catch one of the application's writes as it commits.
func (n *node) awaitWrite(ctx context.Context) (store.Mark, error) {
	const step, steps = 8 * time.Millisecond, 10
	ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	before, err := n.Read(ctx, 0)
	for looked, i := time.Now(), 0; err == nil && i < steps && wait.For(ctx, step); looked, i = time.Now(), i+1 {
		var now store.Reading
		if now, err = n.Read(ctx, 0); err == nil && now != before {
			return store.Mark{Position: now.Position, Passive: true, Ago: min(step, time.Since(looked)/2)}, nil
		}
	}
	return store.Mark{Passive: true}, err
}
