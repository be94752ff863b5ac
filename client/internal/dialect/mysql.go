package dialect

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/freshd/freshd/client/internal/route"
	"github.com/freshd/freshd/client/internal/session"
)

// MySQL is for MariaDB too. It needs no grant, and on MySQL it needs gtid_mode.
var MySQL = Dialect{Position: mysqlPosition, Parse: parseMySQL, Classify: classifyMySQL, Port: "3306"}

// Only MariaDB runs the first comment, and only MySQL the second. Each gives its own name, the transactions
// that may be committing, and those that have committed. A commit can be seen just before it is among the last.
const mysqlPosition = `SELECT CONCAT_WS('|', @@global.read_only` +
	` /*M! , 'mariadb', @@global.server_id, @@global.gtid_binlog_pos, @@global.gtid_slave_pos */` +
	` /*!50700 , 'mysql', @@global.server_uuid, @@global.gtid_owned, @@global.gtid_executed */)`

func parseMySQL(text, history string) route.Place {
	fields := strings.Split(strings.ReplaceAll(text, "\n", ""), "|")
	if len(fields) != 5 {
		return route.Place{}
	}
	readOnly, product, name, committing, committed := fields[0], fields[1], fields[2], fields[3], fields[4]
	p := route.Place{Primary: readOnly == "0" || readOnly == "OFF", History: name}
	if product == "mariadb" {
		p.Has = domains(committed, "")
		p.Shows = p.Has.With(domains(committing, history))
		p.Own = p.Has.With(domains(committing, ""))
		return p
	}
	if whole, _ := numbered(committed, history); whole > 0 {
		p.Has = session.At(whole)
		p.Shows = highest(committing+","+committed, history)
	}
	p.Own = highest(committing+","+committed, name)
	return p
}

// domains reads MariaDB's DOMAIN-SERVER-NUMBER for each domain. If a server is named, it takes only that one's, and so not a replica's own writes.
func domains(list, server string) session.Reach {
	var reach session.Reach
	for id := range strings.SplitSeq(list, ",") {
		parts := strings.Split(id, "-")
		if len(parts) != 3 || server != "" && parts[1] != server {
			continue
		}
		reach = append(reach, session.Mark{Stream: uint32(number(parts[0])), At: number(parts[2])})
	}
	return reach
}

// numbered reads MySQL's UUID:1-5:7 for one server. It returns up to which number there is no gap, and the highest.
// A number may be followed by #THREAD. Those after a tag are counted apart, and are passed over.
func numbered(sets, uuid string) (whole, last uint64) {
	for set := range strings.SplitSeq(sets, ",") {
		spans := strings.Split(set, ":")
		if spans[0] != uuid {
			continue
		}
		for _, span := range spans[1:] {
			span, _, _ = strings.Cut(span, "#")
			from, to, _ := strings.Cut(span, "-")
			first, end := number(from), max(number(from), number(to))
			if first == 0 {
				break
			}
			if first == whole+1 {
				whole = end
			}
			last = max(last, end)
		}
	}
	return whole, last
}

// highest is not known until the server has a transaction of its own, since only that comes after all that it inherited.
func highest(sets, uuid string) session.Reach {
	if _, last := numbered(sets, uuid); last > 0 {
		return session.At(last)
	}
	return nil
}

func number(digits string) uint64 {
	n, _ := strconv.ParseUint(digits, 10, 64) // anything else is 0
	return n
}

var (
	// read_only, a read-only transaction, and read-only mode.
	mysqlReadOnly = []int{1290, 1792, 1836}
	// Out of memory (3), too many connections, shutting down, a node that is not ready, and a session that was killed or timed out (3).
	mysqlAway = []int{1037, 1038, 1041, 1040, 1053, 1047, 1927, 3169, 4031}
)

// classifyMySQL goes by the text, as the driver's error has no method that gives its number.
func classifyMySQL(err error) route.Fault {
	var code int
	_, _ = fmt.Sscanf(err.Error(), "Error %d", &code) // any other text leaves 0
	switch {
	case slices.Contains(mysqlReadOnly, code):
		return route.ReadOnly
	case slices.Contains(mysqlAway, code):
		return route.OfTheServer
	}
	return route.OfTheQuery
}
