package standing

import (
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
)

// Cause is why a server has its standing. The values are published, so none may change.
type Cause string

// The causes, by the state that they lead to.
const (
	NotMeasuredYet Cause = "not_measured_yet"

	// Paused or Ejected.
	Lagging      Cause = "lagging"
	LinkDown     Cause = "link_down"
	Reconnecting Cause = "reconnecting"
	CaughtUp     Cause = "caught_up"
	Restarted    Cause = "restarted"

	// Closed.
	RefusesLogins Cause = "refuses_logins"
	NoFreeSlot    Cause = "no_free_slot"
	LoginHangs    Cause = "login_hangs"

	// Unavailable.
	NoAnswer     Cause = "no_answer"
	RefusesReads Cause = "refuses_reads"
	Demoted      Cause = "demoted"
	Left         Cause = "left"
	NotAReplica  Cause = "not_a_replica"
	Diverged     Cause = "diverged"
	Excluded     Cause = "excluded"

	// Unmeasured.
	LoginRefused   Cause = "login_refused"
	NoPath         Cause = "no_path"
	NoHeartbeat    Cause = "no_heartbeat"
	SeveralServers Cause = "several_servers"

	// The operator's word.
	Drained Cause = "drained"
	Stated  Cause = "stated"
)

// words go on from a server's name.
var words = map[Cause]string{
	NotMeasuredYet: "is not measured yet",
	CaughtUp:       "has caught up, and returns if it keeps up",
	Restarted:      "has restarted, and has not shown that its data is current",
	RefusesLogins:  "refuses new connections, as when it shuts down",
	NoFreeSlot:     "has no free slot for a new connection",
	LoginHangs:     "does not answer new connections",
	NoAnswer:       "does not answer",
	RefusesReads:   "refuses reads",
	Demoted:        "is no longer the primary",
	Left:           "has left the cluster",
	NotAReplica:    "is no replica of the primary",
	Diverged:       "has left the primary's history",
	Excluded:       "is kept out of reads",
	Drained:        "is drained",
	SeveralServers: "balances over several servers",
}

// Words describes a cause for people, going on from the server's name. It is empty where a figure says it better.
func (c Cause) Words() string { return words[c] }

// Recall returns the cause of a server that was stored, or is stated, with a reason alone. It is empty if the reason names none.
func Recall(reason string) Cause {
	if strings.HasPrefix(reason, "has caught up") {
		return CaughtUp
	}
	for cause, said := range words {
		if said == reason {
			return cause
		}
	}
	return ""
}

// Behind describes a lag in seconds, going on from the server's name.
func Behind(lag float64) string {
	if lag >= NeverFresh.Seconds() {
		return "is behind by an unknown time"
	}
	return "is " + text.SecondsTo(lag, 3) + " behind"
}
