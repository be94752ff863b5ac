package freshsql

import (
	"database/sql/driver"
	"errors"
	"io"
	"reflect"
)

// rows wraps a driver's, so that the first can be read ahead, and something done when they are closed.
type rows struct {
	driver.Rows
	// prepared is a statement that was made for these rows alone, or nil.
	prepared statement
	// ahead is true while the application has not asked for first, which came with firstErr.
	ahead    bool
	first    []driver.Value
	firstErr error
	// end may be nil.
	end func(error)
}

func (r *rows) readAhead() error {
	r.first = make([]driver.Value, len(r.Columns()))
	r.ahead, r.firstErr = true, r.Rows.Next(r.first)
	if errors.Is(r.firstErr, io.EOF) {
		return nil
	}
	return r.firstErr
}

func (r *rows) Next(dest []driver.Value) error {
	if !r.ahead {
		return r.Rows.Next(dest)
	}
	r.ahead = false
	copy(dest, r.first)
	return r.firstErr
}

func (r *rows) Close() (err error) {
	if r.Rows != nil {
		err = r.Rows.Close()
	}
	if r.prepared != nil {
		_ = r.prepared.Close() // a broken connection shows at its next use
	}
	if r.end != nil {
		r.end(err)
	}
	r.prepared, r.end = nil, nil
	return err
}

// The rest pass on what the driver's rows may have, with database/sql's own defaults.

func (r *rows) HasNextResultSet() bool {
	sets, ok := r.Rows.(driver.RowsNextResultSet)
	return ok && sets.HasNextResultSet()
}

func (r *rows) NextResultSet() error {
	r.ahead = false
	if sets, ok := r.Rows.(driver.RowsNextResultSet); ok {
		return sets.NextResultSet()
	}
	return io.EOF
}

func (r *rows) ColumnTypeScanType(i int) reflect.Type {
	if typed, ok := r.Rows.(driver.RowsColumnTypeScanType); ok {
		return typed.ColumnTypeScanType(i)
	}
	return reflect.TypeFor[any]()
}

func (r *rows) ColumnTypeDatabaseTypeName(i int) string {
	if typed, ok := r.Rows.(driver.RowsColumnTypeDatabaseTypeName); ok {
		return typed.ColumnTypeDatabaseTypeName(i)
	}
	return ""
}

func (r *rows) ColumnTypeLength(i int) (length int64, known bool) {
	if typed, ok := r.Rows.(driver.RowsColumnTypeLength); ok {
		return typed.ColumnTypeLength(i)
	}
	return 0, false
}

func (r *rows) ColumnTypeNullable(i int) (nullable, known bool) {
	if typed, ok := r.Rows.(driver.RowsColumnTypeNullable); ok {
		return typed.ColumnTypeNullable(i)
	}
	return false, false
}

func (r *rows) ColumnTypePrecisionScale(i int) (precision, scale int64, known bool) {
	if typed, ok := r.Rows.(driver.RowsColumnTypePrecisionScale); ok {
		return typed.ColumnTypePrecisionScale(i)
	}
	return 0, 0, false
}

// tx tells when a driver's has ended.
type tx struct {
	driver.Tx
	end func(error)
}

func (t tx) Commit() error   { return t.finish(t.Tx.Commit()) }
func (t tx) Rollback() error { return t.finish(t.Tx.Rollback()) }

func (t tx) finish(err error) error {
	t.end(err)
	return err
}
