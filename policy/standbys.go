package policy

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

// Dialect says where a cluster's number of synchronous replicas is set.
type Dialect string

// The dialects. A store that cannot wait for its replicas to apply a write has none.
const (
	PostgreSQL    Dialect = "postgresql"
	Patroni       Dialect = "patroni"
	CloudNativePG Dialect = "cloudnativepg"
	Redis         Dialect = "redis"
)

// Standbys is what a probe has read of the replicas that commits wait for.
type Standbys struct {
	Dialect Dialect `json:"dialect,omitempty"`
	// Count is how many they wait for, and Applied is true if that is until the write is visible there.
	Count   int  `json:"count,omitempty"`
	Applied bool `json:"applied,omitempty"`
	// Candidates counts the replicas that can end the wait: the first Count of a fixed list, or all of a quorum's.
	Candidates int `json:"candidates,omitempty"`
	// Cascading counts the replicas that the primary does not feed itself.
	Cascading int `json:"cascading,omitempty"`
	// Names are those that a new setting should list.
	Names []string `json:"names,omitempty"`
}

// Leaders returns how many servers have every confirmed write. s and applied may each be nil, and applied has the last word.
func (s *Standbys) Leaders(applied *Pair) int {
	switch {
	case applied != nil:
		return applied.Leaders
	case s != nil && s.Applied:
		return s.Count + 1
	}
	return 1
}

// settingFor returns the lines that put a leader count in force. s may be nil.
func (s *Standbys) settingFor(leaders int, maxCommit time.Duration) []string {
	if s == nil || leaders == 0 {
		return []string{}
	}
	count := leaders - 1
	switch {
	case s.Dialect == PostgreSQL && count == 0:
		return []string{"synchronous_standby_names = ''"}
	case s.Dialect == PostgreSQL:
		return []string{fmt.Sprintf("synchronous_standby_names = 'ANY %d (%s)'", count, standbyList(s.Names)), "synchronous_commit = remote_apply"}
	case s.Dialect == Patroni && count == 0:
		return []string{"synchronous_mode: false"}
	case s.Dialect == Patroni:
		return []string{"synchronous_mode: quorum", fmt.Sprint("synchronous_node_count: ", count), "postgresql.parameters.synchronous_commit: remote_apply"}
	case s.Dialect == CloudNativePG && count == 0:
		return []string{"spec.postgresql.synchronous: null"}
	case s.Dialect == CloudNativePG:
		return []string{fmt.Sprintf("spec.postgresql.synchronous: {method: any, number: %d}", count), "spec.postgresql.parameters.synchronous_commit: remote_apply"}
	case s.Dialect == Redis && count > 0:
		// The time-out is for a stall, so it must be far above any ordinary wait.
		return []string{fmt.Sprintf("WAIT %d %d", count, max(10*maxCommit, time.Second).Milliseconds())}
	}
	return []string{}
}

var (
	plainName    = regexp.MustCompile(`^[a-zA-Z_][a-zA-Z0-9_]*$`)
	listKeyword  = regexp.MustCompile(`(?i)^(any|first)$`)
	quotableName = regexp.MustCompile(`^[\w ./:@+-]+$`)
)

// standbyList quotes names for the inside of PostgreSQL's setting. A standby chooses its own, so one
// with a character that means something to a shell, to SQL or to the file of settings is left out.
func standbyList(names []string) string {
	var quoted []string
	for _, name := range names {
		switch {
		case plainName.MatchString(name) && !listKeyword.MatchString(name):
			quoted = append(quoted, name)
		case quotableName.MatchString(name):
			quoted = append(quoted, `"`+name+`"`)
		}
	}
	if len(quoted) == 0 {
		return "*"
	}
	return strings.Join(quoted, ", ")
}
