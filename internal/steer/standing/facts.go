package standing

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/parse/text"
)

// NeverFresh is the lag of a server whose data is of no known age.
const NeverFresh = text.MaxDuration

// RestartGrace is how long after a primary's start its replicas may take to reconnect. Meanwhile lag only pauses them.
const RestartGrace = 10 * time.Second

// Facts are what has been seen of one server, and when. They hold no verdict.
type Facts struct {
	Primary bool
	// WasMeasured is true if an earlier probe measured it well enough to take reads.
	WasMeasured bool
	// Balanced is true of an address behind which several servers answer.
	Balanced bool
	Contact  Contact
	// Login is what keeps a new client out: RefusesLogins, NoFreeSlot or LoginHangs. LoginRefused keeps out freshd alone.
	Login Cause
	// Progress and Claims are a replica's.
	Progress Progress
	Claims   Claims
	Position Position
	Shard    Shard
}

// Contact is how freshd's calls to a server have gone.
type Contact struct {
	// Trouble is what the last call met, or Excluded. It is empty if that succeeded.
	Trouble Cause
	// Since is when the calls began to fail, or else to succeed.
	Since clock.Instant
	// Vouched is true if the other servers showed that it lives, when they were asked at VouchedAt.
	Vouched   bool
	VouchedAt clock.Instant
}

// Position is a replica's lag by its place in the primary's own changes, which it or its source gave the last survey.
type Position struct {
	Known bool
	// Least is that lag. Most is greater where its source's word may be of another replica.
	Least, Most time.Duration
}

// Progress is how far a replica has come through the heartbeats.
type Progress struct {
	// Proven is true once it has shown one of this probe's.
	Proven bool
	// Lost is true if it has restarted since, and has not shown one again.
	Lost bool
	// Reached is the commit of the newest that it is not waited for.
	Reached clock.Instant
	// Arrival is how long that took to arrive, and Lacked how old the next was when it was last found missing.
	Arrival, Lacked time.Duration
	// Usual is the lag that it has when nothing holds it up.
	Usual time.Duration
}

// Claims are what others say of a replica's data, for when heartbeats cannot tell.
type Claims struct {
	// Age is how old the store, or an earlier probe's heartbeat, shows the data to be. It is 0 if neither does.
	Age time.Duration
	// Inherited is the lag that the last probe gave it.
	Inherited time.Duration
	// Backlog is how far behind it says that it is while it replicates.
	Backlog time.Duration
	// Unlinked is true if it said at SaidAt that it does not replicate. Current is false if it has not been heard since.
	Unlinked, Current bool
	SaidAt            clock.Instant
}

// Shard is what has been seen of the rest of the shard.
type Shard struct {
	// PrimaryAlive is true if the primary may be taking the application's writes.
	PrimaryAlive bool
	// PrimaryStarted is when it last changed or restarted, and Unseen for how long before that it may have taken writes.
	PrimaryStarted clock.Instant
	Unseen         time.Duration
	// Beating is true while heartbeats are made, and Blind once none has been for a while.
	Beating, Blind bool
	// Surveyed is when a survey last ended.
	Surveyed clock.Instant
	// Reached is the furthest that any replica has.
	Reached clock.Instant
	// AllFull is true if every replica that is up has no free slot.
	AllFull bool
	// ReplicaServes is true if some replica is Serving.
	ReplicaServes bool
}

func (s Shard) reconnecting(now clock.Instant) bool { return now.Sub(s.PrimaryStarted) < RestartGrace }
