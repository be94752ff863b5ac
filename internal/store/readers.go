package store

import (
	"context"
	"slices"
)

// Lister is a Node that can tell who has a session there.
type Lister interface {
	// Roles returns that of each session of the application's, in any order. An error that is Unlistable says why it cannot.
	Roles(ctx context.Context) ([]string, error)
}

// Unlistable says why a server's sessions cannot be listed, and what would mend that. It goes on from the server's name.
type Unlistable string

func (u Unlistable) Error() string { return string(u) }

// Readers are the roles under which the application reads, if the operator has listed them.
type Readers []string

// Include reports whether a role is the application's. With no list, all are but those that the store sets aside.
func (r Readers) Include(role string, setAside bool) bool {
	if len(r) == 0 {
		return !setAside
	}
	return slices.Contains(r, role)
}
