package route

import (
	"context"

	"github.com/freshd/freshd/client/fresh"
)

// askSeveral is the model's read. It asks as many servers as are advised, all at once, replaces each that
// fails, and keeps the answer of the one that had come furthest. If none can answer, the read has not ended.
func (rd *reader[S, A]) askSeveral(ctx context.Context) (answer A, ended bool, err error) {
	// Each read keeps one server's connection while it waits for another's. More of them than a pool has could wait for each other for ever.
	if tokens := rd.router.gathering; tokens != nil {
		select {
		case tokens <- struct{}{}:
			defer func() { <-tokens }()
		case <-ctx.Done():
			return answer, true, ctx.Err()
		}
	}
	results := make(chan result[S, A])
	waiting := 0
	for waiting < max(rd.ReadSize, 1) && rd.askAnother(ctx, results) {
		waiting++
	}
	var best *result[S, A]
	for ; waiting > 0; waiting-- {
		switch res := <-results; {
		case res.err == nil:
			best = rd.better(best, &res)
		case !rd.goesOnAfter(ctx, res):
			err = res.err
		case err == nil && rd.askAnother(ctx, results):
			waiting++
		}
	}
	switch {
	case best == nil:
		return answer, err != nil, err
	case ctx.Err() != nil: // the rest of its rows could not be read
		rd.query.Discard(best.answer)
		return answer, true, ctx.Err()
	}
	// Another server's error of the query may come only from its being behind.
	return best.keep(fresh.ByPosition), true, nil
}

func (rd *reader[S, A]) askAnother(ctx context.Context, results chan<- result[S, A]) bool {
	s := rd.atRandom()
	if s == nil {
		return false
	}
	rd.tried = append(rd.tried, s.server)
	t := rd.targetOf(s)
	router, query, check := rd.router, rd.query, rd.checkFor(t)
	go func() { results <- attempt(ctx, router, query, t, check) }()
	return true
}

// better discards the other. The first may be nil.
func (rd *reader[S, A]) better(a, b *result[S, A]) *result[S, A] {
	if a == nil {
		return b
	}
	if b.check.beats(a.check) {
		a, b = b, a
	}
	rd.query.Discard(b.answer)
	return a
}
