package probe

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// An event tells the machine what came of a command, or what the advice now is.
type event interface{ isEvent() }

// A command asks for one call to the store. Each but hangUp is answered by one event.
type command interface{ isCommand() }

// listSeeds asks where a survey is to start, and which of those and the remembered addresses are excluded.
type listSeeds struct {
	due        clock.Instant
	remembered []string
}

type seedsListed struct {
	store.Seeds
	excluded map[string]bool
	Err      error
}

// inspect asks a server about itself.
type inspect struct{ address string }

type inspected struct {
	address string
	store.Survey
	// excluded covers the server and those that it names.
	excluded map[string]bool
	store.Fault
	sent, received clock.Instant
}

// write asks for a heartbeat. The machine has at most one out.
type write struct {
	address string
	due     clock.Instant
	store.Heartbeat
}

type written struct {
	write
	store.Mark
	store.Fault
	woke, received clock.Instant
	// abandoned is true if it failed because the machine asked.
	abandoned bool
}

// abandonWrite ends the write that is out, which is then answered as failed.
type abandonWrite struct{}

// poll asks how far one server's data reaches. The machine has at most one out for each.
type poll struct {
	address string
	due     clock.Instant
	timeout time.Duration
}

type polled struct {
	poll
	store.Reading
	store.Fault
	// overslept is by how much the wait for due was too long.
	overslept      time.Duration
	sent, received clock.Instant
}

// readTogether asks several servers at the same moment, as a client with a read size would.
type readTogether struct {
	addresses []string
	due       clock.Instant
}

type wereRead struct{ answers []polled }

// hangUp closes the connections to a server.
type hangUp struct{ address string }

func (listSeeds) isCommand()    {}
func (inspect) isCommand()      {}
func (write) isCommand()        {}
func (abandonWrite) isCommand() {}
func (poll) isCommand()         {}
func (readTogether) isCommand() {}
func (hangUp) isCommand()       {}

func (seedsListed) isEvent() {}
func (inspected) isEvent()   {}
func (written) isEvent()     {}
func (polled) isEvent()      {}
func (wereRead) isEvent()    {}
func (advice) isEvent()      {}
