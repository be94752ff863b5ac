package board

import (
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/steer/counting"
)

// Told is what this daemon had said to a shard's balancers at one moment.
type Told struct {
	AsOf clock.Instant
}

// Of returns that for one server.
func (t Told) Of(string) counting.Told { return counting.Told{AsOf: t.AsOf} }

// Told looks that up, on a clock with an origin.
func (p *Post) Told(origin time.Time) Told { return Told{AsOf: clock.Instant(time.Since(origin))} }
