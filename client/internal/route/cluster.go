package route

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/table"
)

// Cluster keeps a Router for each part of a cluster. It is safe for concurrent use.
type Cluster[S any] struct {
	driver Driver[S]
	opts   Options
	whole  *table.Follower

	mu    sync.RWMutex
	parts map[string]*Router[S]

	stop    context.CancelFunc
	running sync.WaitGroup
}

// NewCluster does not wait for a table.
func NewCluster[S any](shard *fresh.Shard, driver Driver[S], opts Options) *Cluster[S] {
	ctx, stop := context.WithCancel(context.Background())
	c := &Cluster[S]{driver: driver, opts: opts, whole: (*table.Follower)(shard), parts: map[string]*Router[S]{}, stop: stop}
	c.running.Go(func() {
		for ctx.Err() == nil {
			view := c.whole.View()
			c.follow(view.Parts)
			select {
			case <-view.Replaced:
			case <-ctx.Done():
			}
		}
		c.follow(nil)
	})
	return c
}

// follow starts on the parts that are new, and stops on those that have gone.
func (c *Cluster[S]) follow(names []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, name := range names {
		if c.parts[name] != nil {
			continue
		}
		opts := c.whole.Options
		opts.Shard = name
		if follower, err := table.Follow(opts); err == nil { // only an empty name fails
			c.parts[name] = newRouter(follower, c.driver, c.opts)
		}
	}
	for name, r := range c.parts {
		if !slices.Contains(names, name) {
			delete(c.parts, name)
			c.running.Go(r.Close)
			c.running.Go(r.follower.Close)
		}
	}
}

// Led returns the router of the part whose table has some server as its primary, or nil.
func (c *Cluster[S]) Led(primary string) *Router[S] {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, r := range c.parts {
		if ro := r.present(); ro.primary != nil && ro.primary.address == primary {
			return r
		}
	}
	return nil
}

// Reads returns the counts of every part.
func (c *Cluster[S]) Reads() []fresh.Count {
	c.mu.RLock()
	defer c.mu.RUnlock()
	var all []fresh.Count
	for _, name := range slices.Sorted(maps.Keys(c.parts)) {
		all = append(all, c.parts[name].Reads()...)
	}
	return all
}

// Close closes every part's router.
func (c *Cluster[S]) Close() {
	c.stop()
	c.running.Wait()
}
