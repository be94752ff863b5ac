package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshd/freshd/watch"
)

// HorizonOptions configures a Horizon.
type HorizonOptions struct {
	// Daemons are where freshd serves HTTP, each as HOST:PORT or a URL. Each is asked, and the best answer counts.
	Daemons []string
	Shard   string
	// HTTP defaults to http.DefaultClient.
	HTTP *http.Client
}

// Horizon tells which writes are visible on a shard's replicas. It asks the daemons in the background, and needs no etcd.
// Without them it vouches for no further write, so reads go to the primary. It is safe for concurrent use.
//
// The time of a write is time.Now() once its commit has returned. To one from another
// host, add the most by which that host's clock may be behind this one's.
type Horizon struct {
	known atomic.Pointer[promise]
	// latest holds what each daemon last said.
	mu     sync.Mutex
	latest []promise
	stop   context.CancelFunc
	done   chan struct{}
}

// promise is immutable. Every write confirmed before until is visible through the balancer.
type promise struct {
	until   time.Time
	servers []watermark
	// doubt is why the last fetch brought no horizon, or nil.
	doubt error
	// askedPause is how long a daemon that is full has asked to be left alone.
	askedPause time.Duration
	// replaced is closed once there is a later promise.
	replaced chan struct{}
}

type watermark struct {
	name   string
	weight int
	until  time.Time
}

// FollowHorizon starts following a shard's horizon. It does not wait for a daemon.
func FollowHorizon(opts HorizonOptions) (*Horizon, error) {
	addresses, err := horizonAddresses(opts.Daemons, opts.Shard)
	if err = cmp.Or(watch.CheckName(opts.Shard), err); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	h := &Horizon{stop: stop, done: make(chan struct{}), latest: make([]promise, len(addresses))}
	h.known.Store(&promise{doubt: errNoAnswerYet, replaced: make(chan struct{})})
	for i := range h.latest {
		h.latest[i].doubt = errNoAnswerYet
	}
	var following sync.WaitGroup
	for i, address := range addresses {
		following.Go(func() { h.follow(ctx, cmp.Or(opts.HTTP, http.DefaultClient), i, address) })
	}
	go func() {
		following.Wait()
		close(h.done)
	}()
	return h, nil
}

// Visible reports whether a write is on every server to which the balancer may send a read.
// If it is false, read the primary. It never blocks.
func (h *Horizon) Visible(written time.Time) bool { return written.Before(h.known.Load().until) }

// Pick returns the name of a server that has a write, at random by the weights of those that do.
// If ok is false, read the primary. It never blocks.
func (h *Horizon) Pick(written time.Time) (server string, ok bool) {
	total := 0
	for _, s := range h.known.Load().servers {
		if s.weight == 0 || !written.Before(s.until) {
			continue
		}
		total += s.weight
		if rand.IntN(total) < s.weight {
			server = s.name
		}
	}
	return server, total > 0
}

// Wait returns nil once a write is Visible. It fails if ctx ends first, or after Close.
func (h *Horizon) Wait(ctx context.Context, written time.Time) error {
	for {
		known := h.known.Load()
		if written.Before(known.until) {
			return nil
		}
		select {
		case <-known.replaced:
		case <-h.done:
			return errors.New("the write is not known to be visible, and the horizon is closed")
		case <-ctx.Done():
			return fmt.Errorf("the write is not known to be visible: %w: %w", cmp.Or(known.doubt, errBehind), ctx.Err())
		}
	}
}

var (
	errBehind      = errors.New("a replica is behind")
	errNoAnswerYet = errors.New("no daemon has answered yet")
)

// Close stops following.
func (h *Horizon) Close() {
	h.stop()
	<-h.done
}
