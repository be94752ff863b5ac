package store

import (
	"fmt"
	"hash/crc32"
	"strconv"
	"time"
)

// Stamp is a heartbeat's value: the Unix time in milliseconds, followed by six
// digits that tell one probe from another. It fits a signed 64-bit column.
type Stamp int64

// Tags is how many probes the last digits can tell apart.
const Tags = 1_000_000

// Foreign is the Reading of a value that is no Stamp.
var Foreign = Reading{Position: 1, Stamped: true}

// Reading returns the stamp as a server's position.
func (s Stamp) Reading() Reading {
	if s <= 0 {
		return Foreign
	}
	return Reading{Position: Position(s), Stamped: true}
}

// Tag tells whose the stamp is.
func (s Stamp) Tag() int { return int(s % Tags) }

// Time returns when it was made.
func (s Stamp) Time() time.Time { return time.UnixMilli(int64(s / Tags)) }

// Other returns the stamp in a reading, if it is another probe's than this one.
func (s Stamp) Other(r Reading) (other Stamp, foreign bool) {
	other = Stamp(r.Position)
	return other, r.Stamped && other.Tag() != s.Tag()
}

// Seat numbers the rows or keys of one shard's heartbeats. Each probe that is running has its own.
type Seat int

// Seats is how many there may be.
const Seats = 16

// Name returns the seat's row or key for a shard. The first has the shard's own name, which is where earlier releases write.
func (s Seat) Name(shard string) string {
	const longest = 128
	if s == 0 {
		return shard
	}
	suffix := "#" + strconv.Itoa(int(s))
	if len(shard)+len(suffix) > longest {
		suffix = fmt.Sprintf("#%08x%s", crc32.ChecksumIEEE([]byte(shard)), suffix)
		shard = shard[:longest-len(suffix)]
	}
	return shard + suffix
}
