package mysql

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/store"
)

// answers is what a server gave for each statement.
type answers struct {
	variables         row
	sources, replicas []row
	// inGroup is true if the server is a member of a replication group now.
	inGroup bool
}

// resetFor is how long a source must stay reset to count as none. One that is being set up looks the same.
const resetFor = 3 * time.Second

func (r row) source() string { return net.JoinHostPort(r["source_host"], r["source_port"]) }

// wasReset reports whether a row of the replica status is what RESET SLAVE leaves without ALL.
func (r row) wasReset() bool {
	return r["replica_io_running"] == "No" && r["replica_sql_running"] == "No" && r["source_log_file"] == "" && r["relay_source_log_file"] == ""
}

// dropResetSource makes a primary of a server that was promoted with RESET SLAVE.
func (n *node) dropResetSource(a *answers) {
	switch {
	case len(a.sources) != 1 || !a.sources[0].wasReset() || isOn(a.variables["read_only"]):
		n.resetSince = time.Time{}
	case n.resetSince.IsZero():
		n.resetSince = time.Now()
	case time.Since(n.resetSince) >= resetFor:
		a.sources = nil
	}
}

func (n *node) Inspect(ctx context.Context) (store.Survey, error) {
	reader, done := n.readers.Use()
	defer done()
	s, err := n.inspect(ctx, reader)
	return s, n.explain(err)
}

func (n *node) inspect(ctx context.Context, reader *sql.DB) (store.Survey, error) {
	var a answers
	var err error
	a.variables, err = named(ctx, reader, "VARIABLES", "version", "server_id", "server_uuid", "hostname", "port", "read_only", "wsrep_on", "group_replication_group_name",
		"slave_parallel_workers", "replica_parallel_workers", "slave_preserve_commit_order", "replica_preserve_commit_order",
		"slave_parallel_threads", "slave_skip_errors", "replica_skip_errors", "gtid_slave_pos", "aurora_version",
		"gtid_domain_id", "gtid_binlog_pos", "gtid_executed", "max_connections", "require_secure_transport")
	if err != nil {
		return store.Survey{}, err
	}
	say := statementsFor(a.variables["version"])
	n.statements.Store(&say)
	if a.sources, err = query(ctx, reader, say.sources); err != nil {
		return store.Survey{}, fmt.Errorf("%s: %w", say.sources, err)
	}
	if !n.Fixed() {
		if a.replicas, err = query(ctx, reader, say.replicas); err != nil {
			return store.Survey{}, fmt.Errorf("%s: %w; grant that, or list the replicas", say.replicas, err)
		}
	}
	n.dropResetSource(&a)
	n.ordering.Store(new(a.ordering()))
	a.inGroup = a.variables["group_replication_group_name"] != "" && isInGroup(ctx, reader, a)
	s, err := a.survey(n.database)
	if err != nil {
		return s, err
	}
	if time.Since(n.logChecked) > 30*time.Second {
		n.logChecked, n.logWarning, n.nativePasswords = time.Now(), "", hasNativePasswords(ctx, reader)
		if s.Primary {
			log, _ := query(ctx, reader, say.log) // the grant for it is optional
			n.logWarning = logFilter(log, n.database)
		}
	}
	if s.Primary && n.logWarning != "" {
		s.Warnings = append(s.Warnings, n.logWarning)
	}
	if isOn(a.variables["require_secure_transport"]) {
		s.FailsLoginCheck = "has require_secure_transport on"
	} else if !n.nativePasswords {
		s.FailsLoginCheck = "has mysql_native_password off"
	}
	status, err := named(ctx, reader, "STATUS", "Com_select", "Qcache_hits", markerCount, "Threads_connected")
	connections, slots := count(status["threads_connected"]), count(a.variables["max_connections"])
	s.Crowded, s.NoSlot = store.Crowded(connections, slots), slots > 0 && connections >= slots
	s.Stream, s.Reached = streams(a.variables, s.Primary)
	s.Reads, s.NotDemand = count(status["com_select"]), count(status[markerCount])
	if say.cacheIsApart {
		s.Reads += count(status["qcache_hits"])
	}
	return s, err
}

func count(value string) int64 {
	n, _ := strconv.ParseInt(value, 10, 64) // one that is absent is none
	return n
}

func (a answers) survey(database string) (store.Survey, error) {
	v := a.variables
	switch {
	case v["aurora_version"] != "":
		return store.Survey{}, store.Unsupported("it is Amazon Aurora, whose readers share the writer's storage and show no replication")
	case isOn(v["wsrep_on"]):
		return store.Survey{}, store.Unsupported("it is in a Galera cluster, where every server takes writes")
	case a.inGroup:
		return store.Survey{}, store.Unsupported("it uses group replication")
	case len(a.sources) > 1:
		return store.Survey{}, store.Unsupported(fmt.Sprintf("it replicates from several sources (%d); if it serves none of the application's reads, name it under exclude", len(a.sources)))
	}
	// MariaDB has no UUID, and a server ID is unique only among servers that replicate each other.
	own := cmp.Or(v["server_uuid"], v["server_id"])
	s := store.Survey{
		Identity: own + "/" + v["hostname"] + "/" + v["port"], Primary: len(a.sources) == 0, ReadOnly: isOn(v["read_only"]),
		History: own, Offers: []string{own, v["server_id"]}, Downstream: len(a.replicas),
	}
	unnamed := false
	for _, r := range a.replicas {
		if r["host"] != "" && count(r["port"]) > 0 {
			s.Peers = append(s.Peers, net.JoinHostPort(r["host"], r["port"]))
		} else {
			unnamed = true
		}
	}
	if unnamed {
		s.Warnings = append(s.Warnings, "feeds a server that gives no address. If that is a replica, set report_host on it or list the replicas")
	}
	if s.Primary {
		s.Lineage = []string{own}
		return s, nil
	}

	from := a.sources[0]
	s.Source, s.Unlinked = from.source(), from["replica_io_running"] != "Yes" || from["replica_sql_running"] == "No"
	if from["replica_io_running"] == "Yes" { // with its link down, a replica has not been shown to have left
		s.Lineage = []string{cmp.Or(from["source_uuid"], from["source_server_id"])}
	}
	delay := time.Duration(count(from["sql_delay"])) * time.Second
	if behind := from["seconds_behind_source"]; behind != "" {
		s.Stale = new(max(delay, time.Duration(min(count(behind), 1e9))*time.Second))
	}
	if delay > 0 {
		s.Warnings = append(s.Warnings, "is delayed on purpose, by "+text.Seconds(delay.Seconds()))
	}
	a.describeOrder(&s)
	if haltedByHeartbeat(from, database) {
		s.Warnings = append(s.Warnings, "has halted for want of a table or a row. If it was seeded without "+database+"."+table+", copy that table there with its rows and the binary log off, then start replication again")
	}
	if filter := dropsHeartbeat(from, database); filter != "" {
		s.Stale = nil
		s.Warnings = append(s.Warnings, "has a replication filter, "+filter+", that drops the heartbeat, so its lag cannot be measured. Before you lift the filter, copy "+
			database+"."+table+" there with its rows, or the replica will halt")
	} else if filter := firstSet(from, tableFilters...); filter != "" {
		s.Warnings = append(s.Warnings, "has a replication filter, "+filter+", that leaves out some tables. "+notCovered)
	}
	return s, nil
}
