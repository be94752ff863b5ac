package route

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// searchTimeout is how long a server has to say whether it is the primary.
const searchTimeout = 2 * time.Second

// findPrimary goes by a current table. Without one it keeps the last primary until that is in doubt, and then asks the servers themselves.
func (r *Router[S]) findPrimary(ctx context.Context, ro *routes[S]) (*server[S], error) {
	if ro.primary != nil && ro.Current(time.Now()) {
		return ro.primary.server, nil
	}
	if known := r.primary.Load(); known != nil {
		return known, nil
	}
	s := r.joinSearch(ro)
	select {
	case <-s.done:
		return s.found, s.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// doubt is for a primary that has failed, or has said that it is none.
func (r *Router[S]) doubt(s *server[S]) { r.primary.CompareAndSwap(s, nil) }

// search is shared by all the calls that wait for it.
type search[S any] struct {
	done  chan struct{}
	found *server[S]
	err   error
}

func (r *Router[S]) joinSearch(ro *routes[S]) *search[S] {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.search != nil {
		return r.search
	}
	s := &search[S]{done: make(chan struct{})}
	r.search = s
	candidates := r.candidates(ro)
	go func() {
		defer close(s.done)
		s.found, s.err = r.askAll(candidates)
		r.primary.CompareAndSwap(nil, s.found)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.search = nil
	}()
	return s
}

// candidates are the hosts that the application has listed, or else those of the last table. It needs the lock.
func (r *Router[S]) candidates(ro *routes[S]) []*server[S] {
	var all []*server[S]
	for _, host := range r.Hosts {
		all = append(all, r.serverAt(host))
	}
	for _, s := range ro.rows {
		all = append(all, s.server)
	}
	if r.named != "" && ro.Current(time.Now()) { // one that a daemon says is not the primary may still take writes
		all = slices.DeleteFunc(all, func(s *server[S]) bool {
			return slices.ContainsFunc(ro.rows, func(known row[S]) bool { return known.server == s && !known.Primary })
		})
	}
	slices.SortFunc(all, func(a, b *server[S]) int { return strings.Compare(a.address, b.address) })
	return slices.Compact(all)
}

// askAll waits for every answer, since a write must not go to one of two that take them.
func (r *Router[S]) askAll(candidates []*server[S]) (*server[S], error) {
	ctx, cancel := context.WithTimeout(context.Background(), searchTimeout)
	defer cancel()
	places, failures := make([]Place, len(candidates)), make([]error, len(candidates))
	var asking sync.WaitGroup
	for i, s := range candidates {
		asking.Go(func() { places[i], failures[i] = r.locate(ctx, s) })
	}
	asking.Wait()

	var found *server[S]
	for i, s := range candidates {
		switch {
		case !places[i].Primary:
			failures[i] = fmt.Errorf("%s: %w", s.address, cmp.Or(failures[i], errNotPrimary))
		case found != nil:
			return nil, fmt.Errorf("fresh: both %s and %s take writes, and no daemon says which is the primary", found.address, s.address)
		default:
			found = s
		}
	}
	if found != nil {
		return found, nil
	}
	why := errors.Join(append(failures, r.follower.View().Trouble)...)
	return nil, fmt.Errorf("fresh: the primary of shard %q is not known: %w", r.follower.Shard, cmp.Or(why, errNoServers))
}

var (
	errNotPrimary = errors.New("it is not the primary")
	errNoServers  = errors.New("no daemon names a server that may be used")
)

func (r *Router[S]) locate(ctx context.Context, s *server[S]) (Place, error) {
	pool, err := s.open(r.driver)
	if err != nil {
		return Place{}, err
	}
	return r.driver.Locate(ctx, *pool)
}
