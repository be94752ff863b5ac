package observe

import (
	"time"

	"github.com/freshd/freshd/internal/observe/ages"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/logins"
	"github.com/freshd/freshd/internal/observe/sessions"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/store"
)

// A Call asks for one call to the store. Each but HangUp and AbandonWrite is answered by one Event.
type Call interface{ isCall() }

// The calls.
type (
	// ListSeeds asks where a survey is to start, and which of those and the remembered addresses are excluded.
	ListSeeds struct {
		Due        clock.Instant
		Remembered []string
	}
	// Inspect asks a server about itself.
	Inspect struct{ Address string }
	// Renew asks for a new login to a server, in place of the sessions that are open.
	Renew struct {
		Address     string
		Connections int
	}
	// Sound times one round trip to the primary.
	Sound struct{ Address string }
	// ListSessions asks a server for the application's.
	ListSessions struct{ Address string }
	// Write makes a heartbeat.
	Write lag.Write
	// AbandonWrite ends the write that is out, which is then answered as failed.
	AbandonWrite struct{}
	// Poll looks for the heartbeat on one server.
	Poll lag.Poll
	// Check asks one for the tip of its log.
	Check lag.Check
	// ReadTogether polls several.
	ReadTogether ages.Read
	// TimeAcknowledgements asks the primary how long a write would wait for each number of replicas.
	TimeAcknowledgements struct {
		Address string
		Due     clock.Instant
		// Distance is the round trip there, which is no part of the wait.
		Distance time.Duration
	}
	// HangUp closes the connections to a server.
	HangUp struct{ Address string }
)

// An Event tells what came of a Call.
type Event interface{ isEvent() }

// The events.
type (
	// Started is the first.
	Started struct{}
	// Ticked says only that time has passed.
	Ticked struct{}
	// SeedsListed answers ListSeeds.
	SeedsListed struct {
		store.Seeds
		Excluded map[string]bool
		Err      error
	}
	// Inspected answers Inspect.
	Inspected topology.Answer
	// Renewed answers Renew.
	Renewed logins.Attempt
	// Sounded answers Sound. Trip is 0 if the call failed.
	Sounded struct {
		Address string
		Trip    time.Duration
	}
	// SessionsListed answers ListSessions.
	SessionsListed sessions.List
	// Written answers Write.
	Written lag.Written
	// Polled answers Poll.
	Polled lag.Polled
	// Checked answers Check.
	Checked lag.Checked
	// WereRead answers ReadTogether.
	WereRead []lag.Polled
	// Acknowledged answers TimeAcknowledgements. It is empty if the primary cannot say.
	Acknowledged []time.Duration
)

func (ListSeeds) isCall()            {}
func (Inspect) isCall()              {}
func (Sound) isCall()                {}
func (Renew) isCall()                {}
func (ListSessions) isCall()         {}
func (Write) isCall()                {}
func (AbandonWrite) isCall()         {}
func (Check) isCall()                {}
func (Poll) isCall()                 {}
func (ReadTogether) isCall()         {}
func (TimeAcknowledgements) isCall() {}
func (HangUp) isCall()               {}

func (Started) isEvent()        {}
func (Ticked) isEvent()         {}
func (SeedsListed) isEvent()    {}
func (Inspected) isEvent()      {}
func (Sounded) isEvent()        {}
func (Renewed) isEvent()        {}
func (SessionsListed) isEvent() {}
func (Written) isEvent()        {}
func (Checked) isEvent()        {}
func (Polled) isEvent()         {}
func (WereRead) isEvent()       {}
func (Acknowledged) isEvent()   {}
