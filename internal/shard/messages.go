package shard

import (
	"time"

	"github.com/freshd/freshd/internal/observe/ages"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/logins"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/store"
)

// An event tells the machine what came of a command, or what the advice now is.
type event interface{ isEvent() }

// A command asks for one call to the store. Each but hangUp and abandonWrite is answered by one event.
type command interface{ isCommand() }

// started is the first event.
type started struct{}

// ticked says only that time has passed.
type ticked struct{}

// listSeeds asks where a survey is to start, and which of those and the remembered addresses are excluded.
type listSeeds struct {
	due        clock.Instant
	remembered []string
}

type seedsListed struct {
	store.Seeds
	excluded map[string]bool
	err      error
}

// inspect asks a server about itself.
type inspect struct{ address string }

// abandonWrite ends the write that is out, which is then answered as failed.
type abandonWrite struct{}

// renew asks for a new login to a server, in place of the sessions that are open.
type renew struct{ address string }

// timeAcknowledgements asks the primary how long a write would wait for each number of replicas.
type timeAcknowledgements struct {
	address string
	due     clock.Instant
}

// acknowledged is empty if it cannot say.
type acknowledged []time.Duration

// hangUp closes the connections to a server.
type hangUp struct{ address string }

// The parts' own questions and answers.
type (
	inspected    topology.Answer
	renewed      logins.Attempt
	write        lag.Write
	written      lag.Written
	poll         lag.Poll
	polled       lag.Polled
	readTogether ages.Read
	wereRead     []lag.Polled
)

func (listSeeds) isCommand()            {}
func (inspect) isCommand()              {}
func (write) isCommand()                {}
func (abandonWrite) isCommand()         {}
func (poll) isCommand()                 {}
func (readTogether) isCommand()         {}
func (renew) isCommand()                {}
func (hangUp) isCommand()               {}
func (timeAcknowledgements) isCommand() {}

func (ticked) isEvent()       {}
func (renewed) isEvent()      {}
func (started) isEvent()      {}
func (seedsListed) isEvent()  {}
func (inspected) isEvent()    {}
func (written) isEvent()      {}
func (polled) isEvent()       {}
func (wereRead) isEvent()     {}
func (acknowledged) isEvent() {}
func (Advice) isEvent()       {}
