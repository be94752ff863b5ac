package dialect

import (
	"errors"
	"strconv"
	"strings"

	"github.com/freshd/freshd/client/internal/route"
	"github.com/freshd/freshd/client/internal/session"
)

// Postgres needs no grant.
var Postgres = Dialect{Position: postgresPosition, Parse: parsePostgres, Classify: classifyPostgres, Port: "5432"}

// A primary gives its timeline, and the end of what has been inserted, which covers a commit that has not been flushed.
// A standby gives what it has replayed and then what it has received, if it streams.
const postgresPosition = `SELECT CASE WHEN pg_is_in_recovery()
	THEN concat('standby ', pg_last_wal_replay_lsn(), ' ', pg_last_wal_receive_lsn())
	ELSE concat('primary ', pg_current_wal_insert_lsn(), ' ', left(pg_walfile_name(pg_current_wal_lsn()), 8)) END`

func parsePostgres(text, _ string) route.Place {
	role, rest, _ := strings.Cut(text, " ")
	reached, other, _ := strings.Cut(rest, " ")
	position, err := parseLSN(reached)
	switch {
	case err != nil:
		return route.Place{}
	case role == "primary":
		return route.Place{Primary: true, History: other, Own: session.At(position)}
	case other == reached:
		has := session.At(position)
		return route.Place{Has: has, Shows: has}
	}
	// A commit can be seen just before the replay position passes it. Any later position is past that record.
	return route.Place{Has: session.At(position), Shows: session.At(position + 1)}
}

func parseLSN(text string) (uint64, error) {
	upper, lower, _ := strings.Cut(text, "/")
	high, highErr := strconv.ParseUint(upper, 16, 32)
	low, lowErr := strconv.ParseUint(lower, 16, 32)
	return high<<32 | low, errors.Join(highErr, lowErr)
}

// stated is an error of pgx or lib/pq that the server has sent.
type stated interface {
	error
	SQLState() string
}

func classifyPostgres(err error) route.Fault {
	answer, ok := errors.AsType[stated](err)
	if !ok {
		return route.OfTheQuery
	}
	switch code := answer.SQLState(); {
	case code == "25006": // read_only_sql_transaction
		return route.ReadOnly
	case code == "40001", code == "40P01": // on a standby, a conflict with recovery
		return route.OfTheServer
	case code == "57014": // the statement's own time-out
		return route.OfTheQuery
	case code == "08P01": // a protocol violation, as with too few arguments
		return route.OfTheQuery
	case strings.HasPrefix(code, "08"), strings.HasPrefix(code, "53"), strings.HasPrefix(code, "57"), strings.HasPrefix(code, "58"):
		return route.OfTheServer // the connection, the server's resources, its operator, its disk
	}
	return route.OfTheQuery
}
