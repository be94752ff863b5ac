package store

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
	return Reading{Position(s), true}
}
