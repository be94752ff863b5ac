package route

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/terms"
)

// Query is one read, with answers of type A.
type Query[S, A any] interface {
	// Ask runs it as far as its first row. Under fresh.Newest it runs on several servers at once.
	Ask(context.Context, Attempt[S]) (A, error)
	// Discard frees an answer that is not wanted.
	Discard(A)
}

// reader carries out a choice.
type reader[S, A any] struct {
	choice[S]
	router *Router[S]
	query  Query[S, A]
	// failures says what went wrong on each server.
	failures []error
	// triedAsPrimary are those that have failed in that part, and noPrimary is true once a search has.
	triedAsPrimary []*server[S]
	noPrimary      bool
}

// target is a server with the part that it is to play.
type target[S any] struct {
	*server[S]
	asPrimary bool
	// proven is true if the table shows that it is within the read's bound.
	proven bool
}

// result is how one attempt ended.
type result[S, A any] struct {
	target[S]
	check  *Check
	answer A
	err    error
	// retired is true if the pool was taken away meanwhile, which may be what failed.
	retired bool
}

// Read returns an answer that meets the terms in ctx.
func Read[S, A any](ctx context.Context, r *Router[S], query Query[S, A]) (A, error) {
	rd := reader[S, A]{router: r, query: query}
	rd.Terms, rd.began = terms.Of(ctx), time.Now()
	rd.routes = r.await(ctx)
	if rd.Session != nil {
		rd.need = rd.Session.Need(r.shard)
	}
	if rd.Newest {
		if answer, ended, err := rd.askSeveral(ctx); ended {
			return answer, err
		}
	}
	return rd.askInTurn(ctx)
}

func (rd *reader[S, A]) askInTurn(ctx context.Context) (none A, err error) {
	for {
		next, cause, found := rd.next(ctx)
		if !found {
			return none, fmt.Errorf("fresh: no server could answer: %w", cmp.Or(errors.Join(rd.failures...), errNoServers))
		}
		res := attempt(ctx, rd.router, rd.query, next, rd.checkFor(next))
		if res.err == nil {
			return res.keep(cause), nil
		}
		rd.tried = append(rd.tried, next.server)
		if !rd.goesOnAfter(ctx, res) {
			return none, res.err
		}
	}
}

// next gives the servers in order: by the weights, the primary, and the last resort. A primary that seems to be down comes last of all.
func (rd *reader[S, A]) next(ctx context.Context) (t target[S], cause fresh.Cause, found bool) {
	if s := rd.byWeight(); s != nil {
		return rd.targetOf(s), rd.drawnFor(), true
	}
	spare := rd.lastResort()
	seemsDown := rd.primary != nil && rd.Current(rd.began) && !rd.primary.answers(rd.began)
	if !seemsDown || spare == nil {
		if t, found = rd.thePrimary(ctx); found {
			return t, rd.leftFor(), true
		}
	}
	if spare == nil {
		return t, "", false
	}
	return rd.targetOf(spare), fresh.AfterFailure, true
}

func (rd *reader[S, A]) targetOf(s *row[S]) target[S] {
	return target[S]{s.server, s.Primary, rd.proven(s)}
}

// thePrimary is not found if it has been tried, unless that was as a replica: it may have been promoted since the table was made.
func (rd *reader[S, A]) thePrimary(ctx context.Context) (t target[S], found bool) {
	if rd.noPrimary {
		return t, false
	}
	s, err := rd.router.findPrimary(ctx, rd.routes)
	switch {
	case err != nil:
		rd.failures, rd.noPrimary = append(rd.failures, err), true
		return t, false
	case slices.Contains(rd.triedAsPrimary, s):
		return t, false
	case rd.primary != nil && rd.primary.server == s:
		return rd.targetOf(rd.primary), true
	}
	return target[S]{s, true, !rd.Bounded}, true
}

// checkFor returns nil where the table is proof enough. A primary that the table does not prove may have been demoted.
func (rd *reader[S, A]) checkFor(t target[S]) *Check {
	if rd.Session == nil && !rd.Newest && t.proven {
		return nil
	}
	return &Check{AsPrimary: t.asPrimary, History: rd.History, session: rd.Session, shard: rd.router.shard, need: rd.need}
}

func attempt[S, A any](ctx context.Context, r *Router[S], query Query[S, A], t target[S], check *Check) result[S, A] {
	res := result[S, A]{target: t, check: check}
	pool, err := t.open(r.driver)
	if err != nil {
		res.err = err
		return res
	}
	res.answer, res.err = query.Ask(ctx, Attempt[S]{*pool, check})
	res.retired = t.pool.Load() != pool
	return res
}

func (res result[S, A]) keep(cause fresh.Cause) A {
	res.count(cause, res.asPrimary)
	if c := res.check; c.Tracks() {
		c.keptFrom = res.address
		c.session.Opened(c.shard, res.address)
	}
	return res.answer
}

// goesOnAfter notes an attempt that failed, and reports whether another server may do better.
func (rd *reader[S, A]) goesOnAfter(ctx context.Context, res result[S, A]) bool {
	if ctx.Err() != nil || errors.Is(res.err, ErrClosed) {
		return false
	}
	rd.failures = append(rd.failures, fmt.Errorf("%s: %w", res.address, res.err))
	switch {
	case res.check.missed():
		rd.misses++
		rd.moved = fresh.AfterMiss
	case res.retired:
		rd.moved = fresh.AfterFailure
	case Classify(rd.router.driver, res.err) == OfTheServer:
		res.failed.Store(new(time.Now()))
		rd.moved = fresh.AfterFailure
	case res.check.mayBeBehind():
		rd.misses++
		rd.moved = fresh.AfterMiss
	default:
		return false
	}
	if res.asPrimary {
		rd.triedAsPrimary = append(rd.triedAsPrimary, res.server)
		rd.router.doubt(res.server)
	}
	return true
}
