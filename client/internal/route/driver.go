// Package route chooses the server for each read and each write, checks a session's position there, and moves a read that fails.
// It is all the logic of package fresh, for any driver. S is a driver's pool of connections to one server.
package route

import (
	"context"
	"errors"
	"io"
	"net"

	"github.com/freshd/freshd/client/internal/session"
)

// Driver is what an adapter supplies.
type Driver[S any] interface {
	// Open must not connect.
	Open(address string) (S, error)
	// Close may wait for the calls in flight, or make them fail.
	Close(S)
	// Locate asks a server whether it is a primary, and for its own position.
	Locate(ctx context.Context, server S) (Place, error)
	// Classify says whose fault an error is. It is not asked about those of the network.
	Classify(error) Fault
}

// Place is what a server says of its data.
type Place struct {
	// Primary is true if it takes writes. History and Own are then its own.
	Primary bool
	History string
	Own     session.Reach
	// As a replica it surely Has so much of the history that it was asked about, and Shows no more than so much. Those differ while it applies a write.
	Has, Shows session.Reach
}

// Fault says whose an error is.
type Fault int

const (
	// OfTheQuery would be the same on any server that has the same data.
	OfTheQuery Fault = iota
	// OfTheServer is worth trying on another.
	OfTheServer
	// ReadOnly is a write that was refused.
	ReadOnly
)

// Unreachable marks an error in connecting, which is always the server's.
type Unreachable struct{ Err error }

func (u Unreachable) Error() string { return u.Err.Error() }
func (u Unreachable) Unwrap() error { return u.Err }

func isA[T error](err error) bool {
	_, is := errors.AsType[T](err)
	return is
}

// Classify says whose an error is.
func Classify[S any](d Driver[S], err error) Fault {
	if isA[Unreachable](err) || isA[net.Error](err) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return OfTheServer
	}
	return d.Classify(err)
}
