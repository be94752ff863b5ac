package lag

import (
	"math/rand/v2"
	"time"

	"github.com/freshd/freshd/internal/store"
)

// stamper makes one probe's stamps.
type stamper struct {
	tag  int64
	last int64
}

func newStamper(random *rand.Rand) stamper { return stamper{tag: 2 + random.Int64N(store.Tags-2)} }

// next rises even if the wall clock steps back.
func (s *stamper) next(at time.Time) store.Stamp {
	s.last = max(s.last+1, at.UnixMilli())
	return store.Stamp(s.last*store.Tags + s.tag)
}

// foreign reports whether a reading is of another probe's heartbeat, and when that was made if it says.
func (s *stamper) foreign(r store.Reading) (made time.Time, foreign bool) {
	other, foreign := store.Stamp(s.tag).Other(r)
	if foreign && r.Position != store.Foreign.Position {
		made = other.Time()
	}
	return made, foreign
}
