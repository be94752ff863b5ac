package logins

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/store"
)

var faults = map[string]store.Fault{
	"succeeds":   {},
	"hangs":      {Err: errors.New("timeout"), Cause: store.Silent},
	"unresolved": {Err: &net.DNSError{}, Cause: store.Silent},
	"denied":     {Err: errors.New("password"), Cause: store.Denied},
	"closing":    {Err: errors.New("shutting down"), Cause: store.Closing},
	"full":       {Err: errors.New("too many clients"), Cause: store.Full},
}

func TestWhatClosesAServerAndWhatReopensIt(t *testing.T) {
	// A story's steps are a second apart. A bare fault is of a login to the server, and "other" of one to its neighbour.
	for story, want := range map[string]standing.Cause{
		"succeeds":                      "",
		"denied":                        standing.LoginRefused,
		"unresolved":                    standing.LoginRefused,
		"closing":                       standing.RefusesLogins,
		"full":                          standing.NoFreeSlot,
		"poll full":                     standing.NoFreeSlot,
		"hangs, other succeeds, survey": standing.LoginHangs,
		"hangs, other denied, survey":   standing.LoginHangs,

		// Nothing shows that the fault is the server's.
		"hangs, other succeeds":                "",
		"hangs, other hangs, survey":           "",
		"hangs, other succeeds, again, survey": "",

		// An old session that answers reopens nothing, and nor does a login that gets no answer.
		"hangs, other succeeds, survey, again, survey":       standing.LoginHangs,
		"hangs, other succeeds, survey, other hangs, survey": standing.LoginHangs,
		"closing, again, survey":                             standing.RefusesLogins,
		"full, hangs":                                        standing.NoFreeSlot,

		"hangs, other succeeds, survey, succeeds": "",
		"full, succeeds":          "",
		"full, crowded, succeeds": standing.NoFreeSlot,
		"closing, denied":         standing.LoginRefused,
	} {
		var log Log
		server := &topology.Server{Address: "a"}
		servers, now := []*topology.Server{server, {Address: "b"}}, clock.Instant(time.Minute)
		log.Due(servers, time.Second, now)
		for step := range strings.SplitSeq(story, ", ") {
			now = now.Add(time.Second)
			switch verb, fault, _ := strings.Cut(step, " "); verb {
			case "survey":
				server.Asked = now
				log.Review(servers)
			case "again":
				log.AnswersAgain("a")
			case "crowded":
				server.Crowded = true
			case "poll":
				log.Met("a", faults[fault], now)
			case "other":
				log.Hear(Attempt{"b", faults[fault], now, now})
			default:
				log.Hear(Attempt{"a", faults[verb], now, now})
			}
		}
		if got := log.Trouble(server, now); got != want {
			t.Errorf("%s: got %q, want %q", story, got, want)
		}
	}
}
