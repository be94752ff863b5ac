package freshredis

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/redis/go-redis/v9"
)

// primaryDialer leads one client to the present primary. That client keeps its own connections, so Watch and Subscribe work as ever.
type primaryDialer struct {
	router  *router
	connect func(ctx context.Context, network, address string) (net.Conn, error)
	address atomic.Pointer[string]
	open    sync.Map // *primaryConn to its address
}

func newPrimaryDialer(opts redis.Options) *primaryDialer {
	if opts.Dialer == nil {
		return &primaryDialer{connect: redis.NewDialer(&opts)}
	}
	return &primaryDialer{connect: opts.Dialer}
}

func (d *primaryDialer) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	primary, err := d.router.Primary(ctx)
	if err != nil {
		return nil, err
	}
	conn, err := d.connect(ctx, "tcp", primary.Address())
	if err != nil {
		primary.Failed(err)
		return nil, err
	}
	tracked := &primaryConn{conn, d}
	d.open.Store(tracked, primary.Address())
	// It may have moved during the dial, when this connection could not yet be closed.
	if present, err := d.router.Primary(ctx); err != nil || present != primary {
		return nil, errors.Join(errors.New("freshredis: the primary has just changed"), tracked.Close())
	}
	return tracked, nil
}

// moved closes the connections to any other server. go-redis then drops them.
func (d *primaryDialer) moved(address string) {
	if last := d.address.Load(); last != nil && *last == address {
		return
	}
	for conn, own := range d.open.Range {
		if own != address {
			_ = conn.(*primaryConn).Close() // nobody could do anything about it
		}
	}
	d.address.Store(&address)
}

func (d *primaryDialer) write(ctx context.Context, cmds []redis.Cmder, usual func() error) error {
	primary, err := d.router.Primary(ctx)
	if err != nil {
		return failAll(cmds, err)
	}
	d.moved(primary.Address())
	err = usual()
	primary.Done(ctx, err)
	return err
}

// primaryConn lets go-redis see that it has been closed while it was idle, before a write is sent there.
type primaryConn struct {
	net.Conn
	dialer *primaryDialer
}

func (c *primaryConn) Close() error {
	if _, open := c.dialer.open.LoadAndDelete(c); !open {
		return nil
	}
	return c.Conn.Close()
}

// SyscallConn is how go-redis checks an idle connection. It must not look at the socket under TLS.
func (c *primaryConn) SyscallConn() (syscall.RawConn, error) {
	if _, open := c.dialer.open.Load(c); !open {
		return nil, net.ErrClosed
	}
	if socket, plain := c.Conn.(syscall.Conn); plain {
		return socket.SyscallConn()
	}
	return unseenSocket{}, nil
}

// unseenSocket has nothing to report.
type unseenSocket struct{}

func (unseenSocket) Control(func(uintptr)) error    { return errors.ErrUnsupported }
func (unseenSocket) Read(func(uintptr) bool) error  { return nil }
func (unseenSocket) Write(func(uintptr) bool) error { return errors.ErrUnsupported }
