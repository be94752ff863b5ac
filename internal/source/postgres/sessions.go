package postgres

import (
	"context"

	"github.com/freshd/freshd/internal/store"
)

// sessions gives the roles that have a client's session, each with whether it is freshd's own or a monitor's.
//
// Any role sees who is logged in, though without pg_monitor not what kind of process that is. pg_has_role
// would make every superuser a monitor. A superuser's role is seldom freshd's alone, so there only its name tells.
// Patroni keeps a superuser's session on every member.
const sessions = `
	WITH RECURSIVE monitors(role) AS (
	  SELECT 'pg_monitor'::regrole::oid UNION SELECT member FROM pg_auth_members JOIN monitors ON roleid = role),
	clients AS (
	  SELECT DISTINCT rolname::text, r.oid IN (SELECT role FROM monitors) OR rolname = session_user AND NOT rolsuper AS aside
	    FROM pg_stat_get_activity(NULL) a JOIN pg_roles r ON r.oid = a.usesysid
	   WHERE datid IS NOT NULL AND coalesce(backend_type, 'client backend') = 'client backend'
	     AND NOT (rolname = session_user AND application_name = 'freshd')
	     AND NOT (rolsuper AND application_name LIKE 'Patroni%')
	     AND pid NOT IN (SELECT pid FROM pg_stat_get_wal_senders()))
	SELECT coalesce(array_agg(rolname), '{}'), coalesce(array_agg(aside), '{}') FROM clients`

// Roles implements store.Lister.
func (n *node) Roles(ctx context.Context) (roles []string, err error) {
	var all []string
	var aside []bool
	err = n.query(ctx, sessions, &all, &aside)
	if refusal(err) == insufficientPrivilege {
		return nil, store.Unlistable("does not let freshd list its sessions. Grant pg_monitor, and the use of pg_roles and pg_auth_members")
	}
	for i, role := range all {
		if n.Readers.Include(role, aside[i]) {
			roles = append(roles, role)
		}
	}
	return roles, err
}
