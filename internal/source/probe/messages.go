package probe

import "time"

// An event tells the machine what came of a command, or what the advice now is.
type event interface{ isEvent() }

// A command asks for one call to the store. Each but hangUp is answered by one event.
type command interface{ isCommand() }

// listSeeds asks where a survey is to start, and which of those and the remembered addresses are excluded.
type listSeeds struct {
	due        instant
	remembered []string
}

type seedsListed struct {
	Seeds
	excluded map[string]bool
	err      error
}

// inspect asks a server about itself.
type inspect struct{ address string }

type inspected struct {
	address string
	Survey
	// excluded covers the server and those that it names.
	excluded map[string]bool
	fault
	sent, received instant
}

// write asks for a heartbeat. The machine has at most one out.
type write struct {
	address string
	due     instant
	Heartbeat
}

type written struct {
	write
	Mark
	fault
	woke, received instant
	// abandoned is true if it failed because the machine asked.
	abandoned bool
}

// abandonWrite ends the write that is out, which is then answered as failed.
type abandonWrite struct{}

// poll asks how far one server's data reaches. The machine has at most one out for each.
type poll struct {
	address string
	due     instant
	timeout time.Duration
}

type polled struct {
	poll
	Reading
	fault
	// overslept is by how much the wait for due was too long.
	overslept      time.Duration
	sent, received instant
}

// readTogether asks several servers at the same moment, as a client with a read size would.
type readTogether struct {
	addresses []string
	due       instant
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
