package counting

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
)

// Where sessions cannot be listed, connection_life and the server's counter of reads stand in. They are no proof.

// Reads is what that counter has lately shown.
type Reads int

// The readings.
const (
	Uncounted Reads = iota
	Idle
	Busy
)

const (
	// spare is added to connection_life, and uncountedSpare in its place where no counter would show reads that go on.
	spare          = 500 * time.Millisecond
	uncountedSpare = 5 * time.Second
	// counterTakes is how long reads that have ended still show.
	counterTakes = 2 * time.Second
	// strayFor is how long a server counts after reads that no weight explains, since a pool's may come in bursts.
	strayFor = 10 * time.Second
)

// Lingers returns how long connections are taken to last on a server that has lost its weight.
func Lingers(connectionLife time.Duration) time.Duration { return connectionLife + spare }

// mayBeConnected is for a server that seems down. It may be only freshd that cannot reach it.
func (c Count) mayBeConnected(f Facts, now clock.Instant) bool {
	return now.Sub(c.offered) <= Lingers(f.ConnectionLife)
}

func (c Count) mayBeRead(f Facts, now clock.Instant) bool {
	if f.Sessions.Reads == Uncounted {
		return now.Sub(c.told) <= f.ConnectionLife+uncountedSpare
	}
	return now.Sub(c.told) <= Lingers(f.ConnectionLife) || f.Sessions.Reads == Busy || now.Sub(c.strayed) < strayFor
}

func (c Count) strays(f Facts, now clock.Instant) bool {
	return f.Sessions.Reads == Busy && c.told != clock.LongAgo && now.Sub(c.told) > Lingers(f.ConnectionLife)+counterTakes
}
