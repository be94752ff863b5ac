package mysql

import (
	"strings"
	"testing"
)

func TestWhoseSessionsAreTheApplications(t *testing.T) {
	threads := []row{
		{"user": "system user", "command": "Slave_SQL"}, {"user": "event_scheduler", "command": "Daemon"}, {"user": "copier", "command": "Binlog Dump GTID"},
		{"user": "freshd", "command": "Query"}, {"user": "web", "command": "Sleep"}, {"user": "exporter", "command": "Query"}, {"user": "unauthenticated user", "command": "Connect"},
	}
	for readers, want := range map[string]string{"": "web, exporter, unauthenticated user", "web": "web, unauthenticated user"} {
		if got := strings.Join(applicationsAmong(threads, strings.Fields(readers), "freshd"), ", "); got != want {
			t.Errorf("with the readers %q: got %q, want %q", readers, got, want)
		}
	}
}
