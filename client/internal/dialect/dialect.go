// Package dialect asks a SQL server for its position, and classes its errors, with no help from a driver.
package dialect

import (
	"github.com/freshd/freshd/client/internal/route"
)

// Dialect is one kind of server.
type Dialect struct {
	// Position is a query that gives one row of one text.
	Position string
	// Parse reads that text, given the history that a replica is taken to follow. What it cannot read is not known.
	Parse func(text, history string) route.Place
	// Classify is as in route.Driver.
	Classify func(error) route.Fault
	// Port is the default.
	Port string
}
