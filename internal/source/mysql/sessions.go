package mysql

import (
	"context"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/store"
)

// Roles implements store.Lister.
func (n *node) Roles(ctx context.Context) ([]string, error) {
	if n.Readers.Include(n.user, n.user != "root") {
		return nil, store.Unlistable("has sessions of freshd's that look like the application's. Give freshd a user of its own")
	}
	reader, done := n.readers.Use()
	defer done()
	conn, err := reader.Conn(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	// Without PROCESS the list holds only freshd's own, and does not say so. This table needs the same grant, and does.
	err = selectRow(ctx, conn, "SELECT COUNT(*) FROM information_schema.INNODB_CMP", nil, new(int))
	if number(err) == errNeedsPrivilege {
		return nil, store.Unlistable("does not let freshd list its sessions. Grant PROCESS")
	} else if err != nil {
		return nil, err
	}
	threads, err := query(ctx, conn, "SHOW PROCESSLIST")
	return applicationsAmong(threads, n.Readers, n.user), err
}

func applicationsAmong(threads []row, readers store.Readers, own string) (roles []string) {
	for _, thread := range threads {
		switch user := thread["user"]; {
		case slices.Contains([]string{"system user", "event_scheduler"}, user), strings.HasPrefix(thread["command"], "Binlog Dump"):
		// One that is logging in may be anyone's.
		case user == "unauthenticated user", readers.Include(user, user == own):
			roles = append(roles, user)
		}
	}
	return roles
}
