package mysql

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
)

// statements is how one version of the server is asked about replication.
type statements struct {
	replicas, sources, log string
	// cacheIsApart is true where a SELECT answered from the query cache is left out of Com_select.
	cacheIsApart bool
	tips         tips
}

// tips are the expressions for the transactions that a server has, in each role.
type tips struct{ primary, replica string }

// executed is empty unless every transaction gets a GTID. With that turned off, the old set stays as it was.
const executed = "IF(@@global.gtid_mode = 'ON', @@global.gtid_executed, '')"

var (
	mysqlTips   = tips{executed, executed}
	mariaDBTips = tips{"@@global.gtid_binlog_pos", "@@global.gtid_current_pos"}
)

func statementsFor(version string) statements {
	if strings.Contains(strings.ToLower(version), "mariadb") {
		// Without ALL, a source that has a name is not shown.
		return statements{"SHOW SLAVE HOSTS", "SHOW ALL SLAVES STATUS", "SHOW MASTER STATUS", false, mariaDBTips}
	}
	v := make([]int, 3)
	_, _ = fmt.Sscanf(version, "%d.%d.%d", &v[0], &v[1], &v[2]) // what is not read counts as old
	switch {
	case slices.Compare(v, []int{8, 0, 22}) < 0:
		return statements{"SHOW SLAVE HOSTS", "SHOW SLAVE STATUS", "SHOW MASTER STATUS", true, mysqlTips}
	case slices.Compare(v, []int{8, 2, 0}) < 0:
		return statements{"SHOW REPLICAS", "SHOW REPLICA STATUS", "SHOW MASTER STATUS", true, mysqlTips}
	}
	return statements{"SHOW REPLICAS", "SHOW REPLICA STATUS", "SHOW BINARY LOG STATUS", true, mysqlTips}
}

// row is one row of a SHOW statement, by its columns' newer names in lower case. A NULL is empty.
type row map[string]string

var newerNames = strings.NewReplacer("master", "source", "slave", "replica")

func columnName(name string) string { return newerNames.Replace(strings.ToLower(name)) }

type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

func query(ctx context.Context, db querier, statement string) (all []row, err error) {
	rows, err := db.QueryContext(ctx, statement)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	values, into := make([]sql.NullString, len(columns)), make([]any, len(columns))
	for i := range values {
		into[i] = &values[i]
	}
	for err == nil && rows.Next() {
		err = rows.Scan(into...)
		r := row{}
		for i, column := range columns {
			r[columnName(column)] = values[i].String
		}
		all = append(all, r)
	}
	if err != nil {
		return nil, err
	}
	return all, rows.Err()
}

// named returns the rows of SHOW VARIABLES or SHOW STATUS as one.
func named(ctx context.Context, db querier, what string, names ...string) (row, error) {
	rows, err := query(ctx, db, "SHOW GLOBAL "+what+" WHERE Variable_name IN ('"+strings.Join(names, "', '")+"')")
	values := row{}
	for _, r := range rows {
		values[strings.ToLower(r["variable_name"])] = r["value"]
	}
	return values, err
}

// marker goes with each of a probe's SELECTs, and markerCount is where the server counts
// it. So every probe can leave all probes' reads out of the demand.
const (
	marker      = "SHOW ERRORS"
	markerCount = "com_show_errors"
)

// selectRow reads one row, in one round trip with the marker.
func selectRow(ctx context.Context, db querier, statement string, args []any, into ...any) error {
	rows, err := db.QueryContext(ctx, marker+"; "+statement, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	if !rows.NextResultSet() || !rows.Next() {
		return cmp.Or(rows.Err(), sql.ErrNoRows)
	}
	return rows.Scan(into...)
}
