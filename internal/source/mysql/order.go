package mysql

import (
	"cmp"
	"strings"

	"github.com/freshd/freshd/internal/store"
)

// ordering is how to tell, with each poll and each heartbeat, whether a replica can apply that before an earlier write.
// The settings may change between two surveys.
type ordering struct {
	// test is an expression that is true on a server whose order is then loose.
	test  string
	loose store.Order
	// manyStreams is one that is true on a primary whose writes are in several.
	manyStreams string
}

// keepsOrder is for a server that has no such setting.
var keepsOrder = ordering{test: "0", manyStreams: "0"}

func (a answers) ordering() ordering {
	v, o := a.variables, keepsOrder
	if v["slave_parallel_threads"] != "" { // MariaDB keeps the order within each GTID domain
		o.manyStreams = "@@global.gtid_binlog_pos LIKE '%,%'"
		if len(a.sources) > 0 && a.sources[0].usesGTID() {
			o.test, o.loose = "@@global.slave_parallel_threads > 0", store.ByStream
		}
	}
	for _, word := range []string{"slave", "replica"} { // the newer name wins
		if v[word+"_preserve_commit_order"] != "" && v[word+"_parallel_workers"] != "" {
			o.test, o.loose = "@@global."+word+"_parallel_workers > 1 AND NOT @@global."+word+"_preserve_commit_order", store.AnyOrder
		}
	}
	return o
}

func (r row) usesGTID() bool { return isOn(strings.TrimPrefix(r["using_gtid"], "No")) }

// describeOrder adds what can let a replica show the heartbeat without an earlier write.
func (a answers) describeOrder(s *store.Survey) {
	v, from := a.variables, a.sources[0]
	if count(v["slave_parallel_threads"]) > 0 && from.usesGTID() {
		s.Order = store.ByStream
	}
	// MariaDB has no such setting.
	if ordered := cmp.Or(v["replica_preserve_commit_order"], v["slave_preserve_commit_order"], "ON"); !isOn(ordered) && count(cmp.Or(v["replica_parallel_workers"], v["slave_parallel_workers"])) > 1 {
		s.Order = store.AnyOrder
		s.Warnings = append(s.Warnings, "commits out of order, so the heartbeat can overtake the application's writes and understate the lag. Turn on replica_preserve_commit_order")
	}
	if filter := firstSet(from, "replicate_do_domain_ids", "replicate_ignore_domain_ids"); filter != "" {
		s.Order = store.AnyOrder
		s.Warnings = append(s.Warnings, "leaves out some GTID domains, by "+filter+", so it can show the heartbeat without their writes")
	}
	if isOn(cmp.Or(v["replica_skip_errors"], v["slave_skip_errors"])) {
		s.Warnings = append(s.Warnings, "skips the writes that fail there, by replica_skip_errors. "+notCovered)
	}
}

// notCovered ends a warning about writes that a replica may never get.
const notCovered = "The horizon does not hold for those"

// firstSet returns the first of some columns that has a value, or nothing.
func firstSet(r row, columns ...string) string {
	for _, column := range columns {
		if r[column] != "" {
			return column
		}
	}
	return ""
}
