package fresh

// Cause says why a read went to the server that answered it.
type Cause string

// The causes.
const (
	// ByWeight was drawn by the weights, among the servers that met its terms.
	ByWeight Cause = "weight"
	// ByOldWeight is the same, while no daemon has been heard for a second.
	ByOldWeight Cause = "old_weight"
	// ByPosition was asked for the newest answer, and had it.
	ByPosition Cause = "newest"
	// Unproven went to the primary, since no replica was known to meet its terms.
	Unproven Cause = "unproven"
	// AfterMiss moved from a server that was behind its session.
	AfterMiss Cause = "after_miss"
	// AfterFailure moved from a server that failed, or has just failed another read.
	AfterFailure Cause = "after_failure"
)

// Count is how many reads one server has answered for one cause.
type Count struct {
	Server string
	// Primary is true if it was the primary at the time.
	Primary bool
	Cause   Cause
	Reads   uint64
}
