package store

import "context"

// Tipper is a Node that can tell where its data ends, in one round trip.
type Tipper interface {
	// Tip returns the zero Tip if the server cannot tell, or is not in the role that it is asked in.
	Tip(ctx context.Context, asPrimary bool) (Tip, error)
}

// Tip is the end of a server's data.
type Tip struct {
	// Log changes with every write that a primary confirms. A replica with the same Log has them all.
	Log string
	// Fed counts a primary's connected replicas, or is 0 where it does not learn at once that one has left.
	Fed int
}
