package group

import (
	"fmt"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
)

// course is what a daemon with an empty folder does next: it founds the group, asks to join, or waits.
type course struct {
	founds bool
	// sponsors are the peers that can admit it.
	sponsors []string
	// waitsBecause is set if it can do neither.
	waitsBecause string
}

// chooseCourse founds a group only on every peer's word that it is empty too. A majority
// would not do: the one that is silent may hold the data, and still be serving it.
func chooseCourse(o Options, answers []answer) course {
	var c course
	var holders, silent, differing []string
	for _, a := range answers {
		switch {
		case a.err != nil:
			silent = append(silent, fmt.Sprintf("%s (%s)", a.peer, text.Cause(a.err)))
		case a.Quorum && a.Era == latestEra(answers):
			c.sponsors = append(c.sponsors, a.peer)
		case !a.Empty:
			holders = append(holders, a.peer)
		case !slices.Equal(a.Peers, o.Peers):
			differing = append(differing, a.peer)
		}
	}
	switch {
	case len(c.sponsors) > 0:
	case len(holders) > 0:
		c.waitsBecause = "the group at " + strings.Join(holders, " and ") + " has no quorum, and this daemon will not start a second one; if most folders are lost for good, run freshd recover on one that is left"
	case len(silent) > 0:
		c.waitsBecause = "a new group starts only once every peer has answered, and there is no answer from " + strings.Join(silent, " or ")
	case len(differing) > 0:
		c.waitsBecause = "the list of peers is not the same at " + strings.Join(differing, " and ")
	case o.Own() != o.Peers[0]:
		c.waitsBecause = o.Peers[0] + " is about to start the group"
	default:
		c.founds = true
	}
	return c
}

// strangerAmong returns a peer whose data has another origin than a member's, or nothing.
// The folders of lone daemons all have the same IDs, so two of those are told by that.
func strangerAmong(answers []answer, own status) string {
	for _, a := range answers {
		if a.err == nil && a.Cluster != 0 && a.Era == own.Era && (a.Cluster != own.Cluster || a.Member == own.Member) {
			return a.peer
		}
	}
	return ""
}

func latestEra(answers []answer) (latest era) {
	for _, a := range answers {
		latest = max(latest, a.Era)
	}
	return latest
}

// isDisplaced reports whether a member's data has been: by a recovery since, or by its removal from its own cluster.
func isDisplaced(answers []answer, own status) bool {
	removed := slices.ContainsFunc(answers, func(a answer) bool { return a.Era == own.Era && a.Cluster == own.Cluster && a.Removed })
	return removed || latestEra(answers) > own.Era
}
