package publish

import (
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/policy"
)

// Horizon returns what to store of a table's, given what is stored, which may be nil. Each change is a
// write, so the usual horizon is published once it has really moved, and the lack of one once that has lasted.
func Horizon(stored *policy.Horizon, t *steer.Table, past *steer.History, now clock.Instant) *policy.Horizon {
	var next policy.Horizon
	if stored != nil {
		next = *stored
	}
	usual, known := past.Usual()
	switch unknown := t.Horizon.Unknown; {
	case unknown != "" && past.UnknownFor(now) >= lag.UnmeasuredAfter:
		next.Usual, next.Reason = 0, unknown
	case unknown == "" && known && farApart(usual.Seconds(), float64(next.Usual)):
		next.Usual, next.Reason = policy.Seconds(text.Round(usual.Seconds(), 2)), ""
	case stored == nil:
		return nil
	}
	next.Unproven = unproven(t)
	if stored != nil && *stored == next {
		return stored
	}
	return &next
}

func farApart(a, b float64) bool { return max(a, b) > 1.5*min(a, b) }

func unproven(t *steer.Table) string {
	for _, s := range t.Servers {
		if s.Unproven != "" {
			return s.Name + " " + s.Unproven
		}
	}
	return ""
}
