package probe

import (
	"context"
	"math"
	"reflect"
	"strconv"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/shard"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/watch"
)

// writer stores one shard's reports. Nothing waits for it, so it goes at the pace that etcd can bear.
type writer struct {
	out *source.Publisher
	// whole is the name of the cluster that the shard is part of, or its own.
	name, whole string
	allowance   shard.Allowance

	// last is what etcd held when the shard's inputs were at lastRevision.
	last         source.Report
	lastRevision int64

	// term is that in which inherited was read: the history as other daemons had left it.
	term      int
	inherited *history.Book
	// book is the last that was stored, as values by key.
	book   *history.Book
	values map[string]string
}

// run writes until there are no more reports. Changes that come while it waits are coalesced.
func (w *writer) run(ctx context.Context, stopping <-chan struct{}, reports <-chan shard.Report) {
	for r := range reports {
		switch {
		case r.Last:
		case r.Term == 0 || r.Term != w.out.Term(): // it is not for etcd
			w.out.NoteFailure(r.Failure)
		default:
			w.storeInputs(ctx, w.asInputs(r))
		}
		w.storeHistory(ctx, r.History)
		if pause := w.allowance.Wait(time.Now()); pause > 0 {
			select {
			case <-time.After(pause):
			case <-stopping:
			}
		}
	}
}

func (w *writer) asInputs(r shard.Report) source.Report {
	out := source.Report{
		Shard: w.name, Values: map[string]string{}, Failure: r.Failure, Unmeasured: r.Unmeasured, Warnings: r.Warnings,
		Live: r.Live, Nodes: r.Nodes, Primary: r.Primary, FailsLoginCheck: r.FailsLoginCheck, Answered: r.Answered,
	}
	if w.name != w.whole {
		out.PartOf = w.whole
	}
	if r.Replicas > 0 {
		out.Values[watch.Replicas] = strconv.Itoa(r.Replicas)
	}
	if r.Measured != "" {
		out.Values[watch.Measured] = r.Measured
	}
	if r.Demand != nil {
		out.Values[watch.Demand] = source.FormatDemand(math.Round(*r.Demand))
	}
	if r.Uncountable {
		out.Absent = []string{watch.Demand}
	}
	return out
}

func (w *writer) storeInputs(ctx context.Context, report source.Report) {
	// Most reports say what etcd already holds, which is quicker to see here.
	stored, _ := w.out.Mirror.Shard(w.name)
	if stored.Revision != 0 && stored.Revision == w.lastRevision && report.Failure == nil && report.PartOf == "" && reflect.DeepEqual(report, w.last) {
		return
	}
	w.last, w.lastRevision = report, 0
	writes, ok := w.out.Publish(ctx, report.Failure, report)
	if !ok {
		return
	}
	w.lastRevision = stored.Revision
	bytes := 0
	for _, write := range writes {
		if write.Key != w.out.Keys.Input(w.name, watch.Measured) { // the shard paces that itself
			bytes += len(write.Key) + len(write.Value)
		}
	}
	if bytes > 0 && !w.out.Eager {
		// The recommendation will be rewritten too.
		w.allowance.Spend(bytes+len(stored.Recommendation), int(w.out.Probes.Load()), time.Now())
	}
}

// storeHistory passes over a failure, as the next report brings the book again.
func (w *writer) storeHistory(ctx context.Context, book *history.Book) {
	term := w.out.Term()
	if book == nil || term == 0 || w.out.History == nil || book == w.book && term == w.term {
		return
	}
	if term != w.term {
		inherited, err := history.Load(ctx, w.out.History, w.out.Keys, w.name)
		if err != nil {
			return
		}
		w.term, w.inherited, w.book, w.values = term, inherited, nil, nil
	}
	now := time.Now().UTC().Truncate(time.Millisecond)
	whole := book.Copy(now)
	whole.Complete(w.inherited, now)
	older, recent := whole.Encode(now)
	values := map[string]string{history.Older: older, history.Recent: recent}
	var writes []watch.Write
	for _, part := range []string{history.Older, history.Recent} {
		if values[part] != w.values[part] {
			writes = append(writes, watch.Write{Key: w.out.Keys.History(w.name, part), Value: values[part]})
		}
	}
	if _, err := w.out.Write(ctx, writes...); err == nil {
		w.book, w.values = book, values
	}
}
