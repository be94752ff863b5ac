package mysql

import (
	"errors"
	"maps"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/store"
)

// Of MySQL itself only 8.4 is run. These tests hold the statements and column names of other versions to its reference manual.

func TestEachVersionIsAskedInItsOwnWords(t *testing.T) {
	for version, want := range map[string]string{
		"5.7.44-log":              "SHOW SLAVE HOSTS; SHOW SLAVE STATUS; SHOW MASTER STATUS",
		"8.0.21":                  "SHOW SLAVE HOSTS; SHOW SLAVE STATUS; SHOW MASTER STATUS",
		"8.0.22":                  "SHOW REPLICAS; SHOW REPLICA STATUS; SHOW MASTER STATUS",
		"8.0.36-28":               "SHOW REPLICAS; SHOW REPLICA STATUS; SHOW MASTER STATUS",
		"8.4.3":                   "SHOW REPLICAS; SHOW REPLICA STATUS; SHOW BINARY LOG STATUS",
		"10.11.6-MariaDB-0+deb12": "SHOW SLAVE HOSTS; SHOW ALL SLAVES STATUS; SHOW MASTER STATUS",
	} {
		if s := statementsFor(version); s.replicas+"; "+s.sources+"; "+s.log != want {
			t.Errorf("%s: %+v", version, s)
		}
	}
}

// rowOf takes NAME=VALUE pairs, with the names as a server spells them.
func rowOf(pairs string) row {
	r := row{}
	for pair := range strings.FieldsSeq(pairs) {
		name, value, _ := strings.Cut(pair, "=")
		r[columnName(name)] = value
	}
	return r
}

func TestOldAndNewColumnNamesReadAlike(t *testing.T) {
	for source, replica := range map[string]string{
		"Master_Host=db0 Master_Port=3306 Slave_IO_Running=Yes Seconds_Behind_Master=7 Master_Server_Id=1 Master_UUID=aa SQL_Delay=0":   "Server_id=3 Host=db2 Port=3307 Master_id=2 Slave_UUID=cc",
		"Source_Host=db0 Source_Port=3306 Replica_IO_Running=Yes Seconds_Behind_Source=7 Source_Server_Id=1 Source_UUID=aa SQL_Delay=0": "Server_id=3 Host=db2 Port=3307 Source_id=2 Replica_UUID=cc",
	} {
		got, err := answers{rowOf("server_id=2 server_uuid=bb hostname=db1 port=3306 read_only=ON"), []row{rowOf(source)}, []row{rowOf(replica), rowOf("Server_id=4 Host= Port=3306")}, false}.survey("freshd")
		want := store.Survey{
			Identity: "bb/db1/3306", ReadOnly: true, Downstream: 2, Peers: []string{"db2:3307"}, Source: "db0:3306",
			Lineage: []string{"aa"}, Offers: []string{"bb", "2"}, History: "bb", Stale: new(7 * time.Second), Warnings: got.Warnings,
		}
		if err != nil || !reflect.DeepEqual(got, want) || !strings.Contains(strings.Join(got.Warnings, ""), "report_host") {
			t.Errorf("%s gave %+v, %v", source, got, err)
		}
	}
}

func TestCommitsOutOfOrderAreNamed(t *testing.T) {
	for variables, want := range map[string]bool{
		"slave_parallel_workers=4": false, "slave_parallel_workers=0 slave_preserve_commit_order=OFF": false, "slave_parallel_workers=4 slave_preserve_commit_order=ON": false,
		"slave_parallel_workers=4 slave_preserve_commit_order=OFF": true,
	} {
		if got, _ := (answers{variables: rowOf(variables), sources: []row{{}}}).survey("freshd"); (len(got.Warnings) > 0) != want {
			t.Errorf("%s gave %q", variables, got.Warnings)
		}
	}
}

func TestGroupReplicationIsRefused(t *testing.T) {
	_, err := answers{inGroup: true}.survey("freshd")
	if _, refused := errors.AsType[store.Unsupported](err); !refused || !strings.Contains(err.Error(), "group replication") {
		t.Errorf("got %v", err)
	}
}

func TestFilters(t *testing.T) {
	for status, want := range map[string]string{
		"":                           "",
		"Replicate_Do_DB=app,freshd": "",
		"Replicate_Do_DB=app":        "replicate_do_db",
		"Replicate_Ignore_DB=freshd": "replicate_ignore_db",
		"Replicate_Do_Table=app.t":   "replicate_do_table",
		"Replicate_Ignore_Table=freshd.freshd_heartbeat":                   "replicate_ignore_table",
		"Replicate_Wild_Ignore_Table=%.freshd\\_%":                         "replicate_wild_ignore_table",
		"Replicate_Wild_Ignore_Table=fresh\\_.%":                           "",
		"Replicate_Wild_Do_Table=fresh_.% Replicate_Wild_Ignore_Table=%.%": "",
		"Replicate_Rewrite_DB=(a,b),(freshd,other)":                        "replicate_rewrite_db",
		"Replicate_Rewrite_DB=freshd->other":                               "replicate_rewrite_db",
	} {
		if got := dropsHeartbeat(rowOf(status), "freshd"); got != want {
			t.Errorf("%q gave %q, want %q", status, got, want)
		}
	}
	if said := func(status string) string { return logFilter([]row{rowOf(status)}, "freshd") }; said("Binlog_Do_DB=") != "" ||
		!strings.Contains(said("Binlog_Do_DB=app"), "drops the heartbeat") || !strings.Contains(said("Binlog_Ignore_DB=app"), "binlog_ignore_db, that leaves out some") {
		t.Error("the primary's filters are misread")
	}
}

func TestPositionsAreReadFromGTIDs(t *testing.T) {
	own, reached := streams(row{"server_uuid": "bb", "gtid_executed": "aa:1-5:7-90,\nbb:3"}, false)
	if want := (map[string]store.Position{"aa": 90, "bb": 3}); own != "bb" || !maps.Equal(reached, want) {
		t.Errorf("MySQL: got %s and %v", own, reached)
	}
	own, reached = streams(row{"gtid_domain_id": "0", "gtid_slave_pos": "0-1-17,2-9-4", "gtid_binlog_pos": "0-2-99"}, false)
	if want := (map[string]store.Position{"0": 17, "2": 4}); own != "0" || !maps.Equal(reached, want) {
		t.Errorf("MariaDB: got %s and %v", own, reached)
	}
}
