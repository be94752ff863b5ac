package mysql

import (
	"regexp"
	"slices"
	"strings"
)

func items(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' })
}

// tableFilters are the columns of a replica's status that can keep tables from it.
var tableFilters = []string{
	"replicate_do_db", "replicate_ignore_db", "replicate_do_table", "replicate_ignore_table", "replicate_wild_do_table", "replicate_wild_ignore_table", "replicate_rewrite_db",
}

// dropsHeartbeat names the replica's filter that keeps the heartbeat out, if one
// does. Databases are judged first, and then tables until a rule matches.
func dropsHeartbeat(status row, database string) string {
	name := database + "." + table
	lists := func(column, item string) bool { return slices.Contains(items(status[column]), item) }
	matches := func(column string) bool {
		return slices.ContainsFunc(items(status[column]), func(pattern string) bool { return like(pattern, name) })
	}
	switch rewrites := status["replicate_rewrite_db"]; {
	// MySQL shows (from,to), and MariaDB from->to.
	case strings.Contains(rewrites, "("+database+",") || strings.Contains(","+rewrites, ","+database+"->"):
		return "replicate_rewrite_db"
	case status["replicate_do_db"] != "" && !lists("replicate_do_db", database):
		return "replicate_do_db"
	case status["replicate_do_db"] == "" && lists("replicate_ignore_db", database):
		return "replicate_ignore_db"
	case lists("replicate_do_table", name):
		return ""
	case lists("replicate_ignore_table", name):
		return "replicate_ignore_table"
	case matches("replicate_wild_do_table"):
		return ""
	case matches("replicate_wild_ignore_table"):
		return "replicate_wild_ignore_table"
	case status["replicate_do_table"] != "":
		return "replicate_do_table"
	case status["replicate_wild_do_table"] != "":
		return "replicate_wild_do_table"
	}
	return ""
}

var likePart = regexp.MustCompile(`(?s)\\.|.`)

// like is SQL's LIKE.
func like(pattern, s string) bool {
	expression := likePart.ReplaceAllStringFunc(pattern, func(part string) string {
		switch part {
		case "%":
			return ".*"
		case "_":
			return "."
		}
		return regexp.QuoteMeta(strings.TrimPrefix(part, `\`))
	})
	matched, _ := regexp.MatchString("^"+expression+"$", s) // one that is not valid UTF-8 matches nothing
	return matched
}

// logFilter warns when the primary does not log the heartbeat, or some other database.
func logFilter(log []row, database string) string {
	for _, r := range log {
		only, not := items(r["binlog_do_db"]), items(r["binlog_ignore_db"])
		if len(only) > 0 && !slices.Contains(only, database) || len(only) == 0 && slices.Contains(not, database) {
			return "has a replication filter, binlog_do_db or binlog_ignore_db, that drops the heartbeat, so no replica's lag can be measured. Before you lift the filter, copy " +
				database + "." + table + " with its rows to each replica, or they will halt"
		}
		if filter := firstSet(r, "binlog_do_db", "binlog_ignore_db"); filter != "" {
			return "has a replication filter, " + filter + ", that leaves out some databases. " + notCovered
		}
	}
	return ""
}
