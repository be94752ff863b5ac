package steward

import (
	"context"
	"encoding/json"
	"maps"
	"time"

	"github.com/freshd/freshd/internal/duty"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

// bytesPerSecond paces the record's writes, each of which stays in etcd's history.
const bytesPerSecond = 20_000

// announcement is a record, and the place in the election under which it is to be stored. Neither is modified.
type announcement struct {
	place  *watch.Term
	record duty.Record
}

// offer replaces any that is still waiting, so that a slow etcd holds nothing up.
func offer(waiting chan announcement, a announcement) {
	select {
	case <-waiting:
	default:
	}
	waiting <- a
}

// announce stores each that differs from the last. After a failure, the next is tried.
func announce(ctx context.Context, announcements <-chan announcement) {
	var last announcement
	for a := range announcements {
		if a.place == last.place && a.record.Leaving == last.record.Leaving && maps.Equal(a.record.Shards, last.record.Shards) {
			continue
		}
		document, _ := json.Marshal(a.record) // it has no field that can fail
		last = announcement{}
		if a.place.Announce(ctx, string(document)) == nil {
			last = a
			wait.For(ctx, time.Second*time.Duration(len(document))/bytesPerSecond)
		}
	}
}
