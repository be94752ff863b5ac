package mysql

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/internal/wait"
)

const table = "freshd_heartbeat"

type node struct {
	*config
	user, database string
	// The writer has the database as its default, which filters of statements go
	// by. The reader has none, as a replica may lack it.
	readers *store.Sessions[*sql.DB]
	writer  *sql.DB
	// statements is nil until the server has been inspected.
	statements atomic.Pointer[statements]
	ordering   atomic.Pointer[ordering]

	// resetSince is when the server was first found writable with its source reset, or zero.
	resetSince time.Time
	logChecked time.Time
	logWarning string
	// nativePasswords is false if the server lacked that way to log in when it was last checked.
	nativePasswords bool
}

func (c *config) Dial(address string) (store.Node, error) {
	settings, err := driverConfig(c.URL(address))
	if err != nil {
		return nil, err
	}
	n := &node{config: c, user: settings.User, database: settings.DBName}
	n.ordering.Store(&keepsOrder)
	pauses := &restraint{}
	if n.writer, err = open(settings, 1, pauses); err != nil {
		return nil, err
	}
	settings.DBName = ""
	n.readers, err = store.NewSessions(store.Pools[*sql.DB]{
		Open: func(connections int) (*sql.DB, error) { return open(settings, connections, pauses) },
		Hold: hold,
		Shut: func(db *sql.DB) { _ = db.Close() },
	})
	return n, err
}

func hold(ctx context.Context, db *sql.DB) (release func()) {
	conn, err := db.Conn(ctx)
	if err != nil {
		return func() {}
	}
	return func() { _ = conn.Close() }
}

func (n *node) Close() {
	n.readers.Close()
	_ = n.writer.Close()
}

// Renew implements store.Node. A session keeps the privileges that it began with, so this also brings a new grant into force.
func (n *node) Renew(ctx context.Context, connections int) error {
	replaced, err := n.readers.Renew(ctx, connections, func(db *sql.DB) error {
		err := db.PingContext(ctx)
		if number(err) == errUserLimit {
			old, done := n.readers.Use()
			defer done()
			old.SetMaxIdleConns(1) // they may be what uses up the limit
			wait.For(ctx, store.SlotFreesIn)
			return db.PingContext(ctx)
		}
		return err
	}, n.Cause)
	if replaced {
		n.writer.SetMaxIdleConns(0)
		n.writer.SetMaxIdleConns(1)
	}
	return n.explain(err)
}

func (n *node) Read(ctx context.Context, seat store.Seat) (store.Reading, error) {
	var stamp store.Stamp
	var isLoose bool
	order := n.ordering.Load()
	query := "SELECT beat, " + order.test + " FROM `" + strings.ReplaceAll(n.database, "`", "``") + "`." + table + " WHERE shard = ?"
	reader, done := n.readers.Use()
	defer done()
	switch err := selectRow(ctx, reader, query, []any{seat.Name(n.Shard)}, &stamp, &isLoose); {
	case errors.Is(err, sql.ErrNoRows), number(err) == errNoTable, number(err) == errNoDatabase:
		return store.Reading{}, nil
	case err != nil:
		return store.Reading{}, n.explain(err)
	}
	reading := stamp.Reading()
	if isLoose {
		reading.Order = order.loose
	}
	return reading, nil
}

// Tip implements store.Tipper.
func (n *node) Tip(ctx context.Context, asPrimary bool) (tip store.Tip, err error) {
	say := n.statements.Load().tips
	expression := say.replica
	if asPrimary {
		expression = "IF(@@global.read_only, '', " + say.primary + ")"
	}
	reader, done := n.readers.Use()
	defer done()
	err = selectRow(ctx, reader, "SELECT "+expression, nil, &tip.Log)
	return tip, err
}

func (n *node) Write(ctx context.Context, h store.Heartbeat) (store.Mark, error) {
	// The commit itself has no deadline. One that waits for a semi-synchronous replica keeps its connection regardless.
	preparing, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	conn, err := n.writer.Conn(preparing)
	if err != nil {
		return store.Mark{}, n.explain(err)
	}
	defer conn.Close()
	manyStreams, err := n.checkWritable(preparing, conn, h.Partner)
	if err != nil {
		return store.Mark{}, err
	}
	began := time.Now()
	// The statement's text goes into the binary log, so it is kept short.
	result, err := conn.ExecContext(ctx, "UPDATE "+table+" SET beat=? WHERE shard=?", int64(h.Stamp), h.Seat.Name(n.Shard))
	if number(err) == errNoTable {
		_, err = conn.ExecContext(ctx, "CREATE TABLE IF NOT EXISTS "+table+" (shard VARBINARY(128) NOT NULL PRIMARY KEY, beat BIGINT NOT NULL) ENGINE=InnoDB")
		return store.Mark{}, err
	} else if err != nil {
		return store.Mark{}, err
	}
	if rows, _ := result.RowsAffected(); rows == 0 { // this driver always knows
		began = time.Now()
		_, err = conn.ExecContext(ctx, "INSERT INTO "+table+" (shard, beat) VALUES (?, ?)", h.Seat.Name(n.Shard), int64(h.Stamp))
	}
	return store.Mark{Position: h.Stamp.Reading().Position, Commit: time.Since(began), ManyStreams: manyStreams}, err
}

// checkWritable runs before every write, on the same connection. read_only does
// not stop a privileged user, and a write to a replica endangers its promotion.
func (n *node) checkWritable(ctx context.Context, conn *sql.Conn, partner string) (manyStreams bool, err error) {
	sources, err := query(ctx, conn, n.statements.Load().sources)
	if err != nil {
		return false, err
	} else if len(sources) > 1 || len(sources) == 1 && !sources[0].wasReset() && sources[0].source() != partner {
		return false, store.Refusal("it has become a replica")
	}
	var readOnly string
	if err := selectRow(ctx, conn, "SELECT @@global.read_only, "+n.ordering.Load().manyStreams, nil, &readOnly, &manyStreams); err != nil {
		return false, err
	} else if isOn(readOnly) {
		return false, store.Refusal("it is read-only")
	}
	return manyStreams, nil
}

func isOn(value string) bool { return value != "" && value != "0" && !strings.EqualFold(value, "off") }
