package probe

import (
	"math/rand/v2"
	"time"
)

// Stamp is a heartbeat's value: the Unix time in milliseconds, followed by six
// digits that tell one probe from another. It fits a signed 64-bit column.
type Stamp int64

const tags = 1_000_000

// Foreign is the Reading of a value that is no Stamp.
var Foreign = Reading{Position: 1, Stamped: true}

// Reading returns the stamp as a server's position.
func (s Stamp) Reading() Reading {
	if s <= 0 {
		return Foreign
	}
	return Reading{Position(s), true}
}

// stamper makes one probe's stamps.
type stamper struct {
	tag  int64
	last int64
}

func newStamper(random *rand.Rand) stamper { return stamper{tag: 2 + random.Int64N(tags-2)} }

// next rises even if the wall clock steps back.
func (s *stamper) next(at time.Time) Stamp {
	s.last = max(s.last+1, at.UnixMilli())
	return Stamp(s.last*tags + s.tag)
}

// foreign reports whether a reading is of another probe's heartbeat, and when that was made if it says.
func (s *stamper) foreign(r Reading) (made time.Time, foreign bool) {
	if !r.Stamped || int64(r.Position%tags) == s.tag {
		return time.Time{}, false
	}
	if r != Foreign {
		made = time.UnixMilli(int64(r.Position / tags))
	}
	return made, true
}
