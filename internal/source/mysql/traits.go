package mysql

import (
	"context"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/store"
)

// isInGroup is for a server that has a group's name, which may only have been left there.
func isInGroup(ctx context.Context, db querier, a answers) bool {
	var members int
	if selectRow(ctx, db, "SELECT COUNT(*) FROM performance_schema.replication_group_members WHERE MEMBER_STATE <> 'OFFLINE'", nil, &members) == nil {
		return members > 0
	}
	// freshd may not read that. A member that follows its group has no source of the ordinary kind.
	return len(a.sources) == 0 && len(a.replicas) == 0
}

// hasNativePasswords is true unless the server says that it lacks the one way in which HAProxy's check can log in.
func hasNativePasswords(ctx context.Context, db querier) bool {
	plugins, err := query(ctx, db, "SHOW PLUGINS")
	return err != nil || slices.ContainsFunc(plugins, func(p row) bool { return p["name"] == "mysql_native_password" && p["status"] == "ACTIVE" })
}

// haltedByHeartbeat reports whether a replica's last error was in applying the heartbeat.
func haltedByHeartbeat(status row, database string) bool {
	const noRow = 1032
	missing := slices.Contains([]int64{errNoTable, errNoDatabase, noRow}, count(status["last_sql_errno"]))
	said := status["last_sql_error"]
	// With parallel workers, MySQL keeps the table's name for a log that freshd may not read.
	return missing && (strings.Contains(said, table) || strings.Contains(said, "'"+database+"'") || strings.Contains(said, "Coordinator stopped"))
}

// streams returns the name under which a server numbers its own transactions, and the highest number that it has under each name.
func streams(v row, primary bool) (own string, reached map[string]store.Position) {
	reached = map[string]store.Position{}
	note := func(name, number string) { reached[name] = max(reached[name], store.Position(count(number))) }
	if uuid := v["server_uuid"]; uuid != "" {
		// MySQL gives UUID:1-5:7 for each. It cuts a long list short, and the last item may then be too.
		const longest = 1024
		sets := strings.Split(strings.ReplaceAll(v["gtid_executed"], "\n", ""), ",")
		if len(v["gtid_executed"]) >= longest-1 {
			sets = sets[:len(sets)-1]
		}
		for _, set := range sets {
			name, ranges, _ := strings.Cut(set, ":")
			for span := range strings.SplitSeq(ranges, ":") {
				note(name, span[strings.LastIndex(span, "-")+1:])
			}
		}
		return uuid, reached
	}
	// MariaDB gives DOMAIN-SERVER-NUMBER for each.
	positions := v["gtid_slave_pos"]
	if primary {
		positions = v["gtid_binlog_pos"]
	}
	for _, id := range items(positions) {
		if parts := strings.Split(id, "-"); len(parts) == 3 {
			note(parts[0], parts[2])
		}
	}
	return v["gtid_domain_id"], reached
}
