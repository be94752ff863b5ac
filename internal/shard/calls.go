package shard

import (
	"context"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/observe"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/store"
	"github.com/freshd/freshd/internal/wait"
)

// caller carries out a machine's calls, each in a goroutine that only sends an event back.
// Its methods that take no context belong to the goroutine that owns the machine.
type caller struct {
	servers store.Store
	host    Host
	seat    *seat
	members members
	start   time.Time
	events  chan observe.Event
	calls   sync.WaitGroup

	nodes       map[string]store.Node
	cancelWrite context.CancelFunc
}

func newCaller(servers store.Store, host Host, timing lag.Timing) *caller {
	return &caller{servers: servers, host: host, seat: newSeat(timing), start: time.Now(), events: make(chan observe.Event, 16), nodes: map[string]store.Node{}}
}

func (c *caller) now() clock.Instant { return clock.Instant(time.Since(c.start)) }

// sleep returns by how much it overslept.
func (c *caller) sleep(ctx context.Context, due clock.Instant) time.Duration {
	left := due.Sub(c.now())
	if left <= 0 {
		return 0
	}
	wait.For(ctx, left)
	return c.now().Sub(due)
}

func (c *caller) node(address string) store.Node {
	if c.nodes[address] == nil {
		n, err := c.servers.Dial(address)
		if err != nil {
			return undialled{store.Refusal(err.Error())}
		}
		c.nodes[address] = n
	}
	return c.nodes[address]
}

// undialled stands for a server whose address or settings will not do.
type undialled struct{ Err error }

func (u undialled) Inspect(context.Context) (store.Survey, error) { return store.Survey{}, u.Err }
func (u undialled) Write(context.Context, store.Heartbeat) (store.Mark, error) {
	return store.Mark{}, u.Err
}
func (u undialled) Read(context.Context, store.Seat) (store.Reading, error) {
	return store.Reading{}, u.Err
}
func (undialled) Cause(error) store.Cause            { return store.Denied }
func (u undialled) Renew(context.Context, int) error { return u.Err }
func (undialled) Close()                             {}

func (c *caller) close() {
	c.calls.Wait()
	for _, n := range c.nodes {
		n.Close()
	}
}

func (c *caller) carryOut(ctx context.Context, cmd observe.Call) {
	answer := func(call func() observe.Event) {
		c.calls.Go(func() {
			select {
			case c.events <- call():
			case <-ctx.Done():
			}
		})
	}
	switch cmd := cmd.(type) {
	case observe.ListSeeds:
		answer(func() observe.Event { return c.listSeeds(ctx, cmd) })
	case observe.Inspect:
		n := c.node(cmd.Address)
		answer(func() observe.Event { return c.inspect(ctx, n, cmd.Address) })
	case observe.Renew:
		n := c.node(cmd.Address)
		answer(func() observe.Event { return c.renew(ctx, n, cmd) })
	case observe.Sound:
		n := c.node(cmd.Address)
		answer(func() observe.Event { return c.sound(ctx, n, cmd.Address) })
	case observe.ListSessions:
		n := c.node(cmd.Address)
		answer(func() observe.Event { return c.listSessions(ctx, n, cmd.Address) })
	case observe.Write:
		n := c.node(cmd.Address)
		writing, cancel := context.WithCancel(ctx)
		c.cancelWrite = cancel
		answer(func() observe.Event {
			defer cancel()
			return c.write(writing, n, cmd)
		})
	case observe.AbandonWrite:
		c.cancelWrite()
	case observe.Poll:
		n := c.node(cmd.Address)
		answer(func() observe.Event { return observe.Polled(c.poll(ctx, n, lag.Poll(cmd))) })
	case observe.Check:
		n := c.node(cmd.Address)
		answer(func() observe.Event { return c.check(ctx, n, lag.Check(cmd)) })
	case observe.ReadTogether:
		var nodes []store.Node
		for _, address := range cmd.Addresses {
			nodes = append(nodes, c.node(address))
		}
		answer(func() observe.Event { return c.readTogether(ctx, nodes, cmd) })
	case observe.TimeAcknowledgements:
		n := c.node(cmd.Address)
		answer(func() observe.Event { return c.timeAcknowledgements(ctx, n, cmd) })
	case observe.HangUp:
		if n := c.nodes[cmd.Address]; n != nil {
			delete(c.nodes, cmd.Address)
			c.calls.Go(func() { _ = c.host.Guard(n.Close) }) // it waits for calls in flight
		}
	}
}

// try makes one call to a server. It is the only place where an error is classed.
func (c *caller) try(n store.Node, call func() error) store.Fault {
	var err error
	if panicked := c.host.Guard(func() { err = call() }); panicked != nil {
		return store.Fault{Err: panicked, Cause: store.Denied}
	}
	return store.Classify(n, err)
}

func (c *caller) excludedAmong(ctx context.Context, lists ...[]string) (excluded map[string]bool) {
	excluded = map[string]bool{}
	for _, addresses := range lists {
		for _, address := range addresses {
			excluded[address] = c.host.Excludes(ctx, address)
		}
	}
	return excluded
}

func (c *caller) listSeeds(ctx context.Context, cmd observe.ListSeeds) (e observe.SeedsListed) {
	c.sleep(ctx, cmd.Due)
	e.Seeds, e.Err = c.listMembers(ctx)
	e.Excluded = c.excludedAmong(ctx, e.Addresses, cmd.Remembered)
	return e
}

func (c *caller) inspect(ctx context.Context, n store.Node, address string) observe.Inspected {
	e := observe.Inspected{Address: address, Sent: c.now()}
	call, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	e.Fault = c.try(n, func() (err error) {
		e.Survey, err = n.Inspect(call)
		return err
	})
	e.Received = c.now()
	e.Excluded = c.excludedAmong(ctx, e.Peers, []string{address})
	return e
}

func (c *caller) renew(ctx context.Context, n store.Node, cmd observe.Renew) observe.Renewed {
	e := observe.Renewed{Address: cmd.Address, Sent: c.now()}
	ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	e.Fault = c.try(n, func() error { return n.Renew(ctx, cmd.Connections) })
	e.Received = c.now()
	return e
}

func (c *caller) sound(ctx context.Context, n store.Node, address string) observe.Sounded {
	e := observe.Sounded{Address: address}
	if p := c.poll(ctx, n, lag.Poll{Timeout: store.CallTimeout}); p.Err == nil {
		e.Trip = p.Received.Sub(p.Sent)
	}
	return e
}

func (c *caller) listSessions(ctx context.Context, n store.Node, address string) observe.SessionsListed {
	e := observe.SessionsListed{Address: address, Sent: c.now(), Err: store.Unlistable("")}
	ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	if lister, can := n.(store.Lister); can {
		e.Err = c.try(n, func() (err error) {
			e.Roles, err = lister.Roles(ctx)
			return err
		}).Err
	}
	return e
}

func (c *caller) write(ctx context.Context, n store.Node, cmd observe.Write) observe.Written {
	e := observe.Written{Write: lag.Write(cmd), Woke: cmd.Due.Add(c.sleep(ctx, cmd.Due))}
	e.Fault = c.try(n, func() (err error) {
		if err = ctx.Err(); err == nil {
			cmd.Seat = c.seat.secure(ctx, n, cmd.Stamp)
			e.Mark, err = n.Write(ctx, cmd.Heartbeat)
		}
		return err
	})
	e.Received = c.now()
	e.Abandoned = e.Err != nil && ctx.Err() != nil
	return e
}

func (c *caller) poll(ctx context.Context, n store.Node, cmd lag.Poll) lag.Polled {
	e := lag.Polled{Poll: cmd, Overslept: c.sleep(ctx, cmd.Due)}
	ctx, cancel := context.WithTimeout(ctx, cmd.Timeout)
	defer cancel()
	e.Sent = c.now()
	e.Fault = c.try(n, func() (err error) {
		e.Reading, err = n.Read(ctx, c.seat.place())
		return err
	})
	c.seat.notice(e.Reading)
	e.Received = c.now()
	return e
}

// check passes over a failure. The heartbeat that follows will meet it too.
func (c *caller) check(ctx context.Context, n store.Node, cmd lag.Check) observe.Checked {
	c.sleep(ctx, cmd.Due)
	ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	e := observe.Checked{Check: cmd, Sent: c.now()}
	if server, can := n.(store.Tipper); can {
		c.try(n, func() error {
			tip, err := server.Tip(ctx, cmd.Primary)
			if err == nil {
				e.Tip = tip
			}
			return err
		})
	}
	e.Received = c.now()
	return e
}

// timeAcknowledgements passes over a failure. The advice says when none has been timed.
func (c *caller) timeAcknowledgements(ctx context.Context, n store.Node, cmd observe.TimeAcknowledgements) (times observe.Acknowledged) {
	c.sleep(ctx, cmd.Due)
	ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	if primary, can := n.(store.Acknowledger); can {
		c.try(n, func() (err error) {
			times, err = primary.Acknowledgements(ctx, c.seat.place(), cmd.Distance)
			return err
		})
	}
	return times
}

func (c *caller) readTogether(ctx context.Context, nodes []store.Node, cmd observe.ReadTogether) observe.WereRead {
	overslept := c.sleep(ctx, cmd.Due)
	answers := make(observe.WereRead, len(nodes))
	var asking sync.WaitGroup
	for i, n := range nodes {
		asking.Go(func() {
			answers[i] = c.poll(ctx, n, lag.Poll{Address: cmd.Addresses[i], Due: cmd.Due, Timeout: store.CallTimeout})
			answers[i].Overslept = overslept
		})
	}
	asking.Wait()
	return answers
}
