package watch

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/freshd/freshd/internal/parse/text"
)

// callTimeout bounds every call: without a deadline the etcd client waits for ever.
const callTimeout = 3 * time.Second

// Options say how to reach etcd. They mean what etcdctl's flags do.
type Options struct {
	Endpoints []string
	// Prefix defaults to DefaultPrefix. A closing slash is added if it has none.
	Prefix string
	// CACert, Cert and Key are paths of PEM files.
	CACert, Cert, Key string
	User, Password    string
}

// Conn is a connection to etcd. It reconnects by itself and is safe for concurrent use.
type Conn struct {
	client  *clientv3.Client
	keys    Keys
	address string
	// obstacle is why the last call timed out, which the etcd client discards.
	obstacle atomic.Pointer[string]
}

// Connect checks the options and returns without waiting for etcd; Ping does that.
func Connect(opts Options) (*Conn, error) {
	if err := opts.check(); err != nil {
		return nil, err
	}
	c := &Conn{
		keys:    Keys{strings.TrimSuffix(cmp.Or(opts.Prefix, DefaultPrefix), "/") + "/"},
		address: strings.Join(opts.Endpoints, ","),
	}
	config := clientv3.Config{
		Endpoints: opts.Endpoints,
		Logger:    zap.NewNop(),
		// Without keepalive a black-holed link is never noticed.
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: callTimeout,
		DialOptions: []grpc.DialOption{
			grpc.WithChainUnaryInterceptor(c.noteObstacle),
			// gRPC's own back-off grows to two minutes.
			grpc.WithConnectParams(grpc.ConnectParams{
				Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
				MinConnectTimeout: callTimeout,
			}),
		},
	}
	if opts.User != "" {
		l := &login{user: opts.User, password: opts.Password}
		config.DialOptions = append(config.DialOptions, grpc.WithPerRPCCredentials(l), grpc.WithChainUnaryInterceptor(l.intercept))
	}
	var err error
	if opts.CACert != "" || opts.Cert != "" {
		files := transport.TLSInfo{TrustedCAFile: opts.CACert, CertFile: opts.Cert, KeyFile: opts.Key}
		if config.TLS, err = files.ClientConfig(); err != nil {
			return nil, fmt.Errorf("etcd TLS files: %w", err)
		}
		if opts.CACert != "" && config.TLS.RootCAs.Equal(x509.NewCertPool()) {
			return nil, fmt.Errorf("cacert %s holds no PEM certificate", opts.CACert)
		}
	}
	if c.client, err = clientv3.New(config); err != nil {
		return nil, fmt.Errorf("etcd at %s: %w", c.address, err)
	}
	return c, nil
}

func (o Options) check() error {
	switch {
	case len(o.Endpoints) == 0:
		return errors.New("no etcd endpoint is given")
	case (o.Cert == "") != (o.Key == ""):
		return errors.New("a client certificate needs both cert and key")
	case (o.User == "") != (o.Password == ""):
		return errors.New("etcd authentication needs both a user and a password")
	}
	for _, endpoint := range o.Endpoints {
		if strings.HasPrefix(endpoint, "unix") && strings.Contains(endpoint, ":/") {
			continue
		}
		if strings.Contains(endpoint, "@") {
			return errors.New("an etcd endpoint may not hold credentials; give them as user and password")
		}
		full := endpoint
		if !strings.Contains(endpoint, "://") {
			full = "any://" + endpoint
		}
		switch u, err := url.Parse(full); {
		case err != nil || u.Hostname() == "" || u.Scheme == "any" && u.Port() == "" || !slices.Contains([]string{"any", "http", "https"}, u.Scheme):
			return fmt.Errorf("etcd endpoint %s is not HOST:PORT or an http or https URL", text.Quote(endpoint))
		case u.Scheme == "http" && (o.CACert != "" || o.Cert != ""):
			return fmt.Errorf("etcd endpoint %s is plain http, but TLS files are given; use https", text.Quote(endpoint))
		}
	}
	return nil
}

// Close ends the connection.
func (c *Conn) Close() { _ = c.client.Close() } // its only error is that its own context is now cancelled

// Keys returns the layout under the connection's prefix.
func (c *Conn) Keys() Keys { return c.keys }

// Ping checks that etcd has a quorum and lets this user read the prefix.
func (c *Conn) Ping(ctx context.Context) error {
	_, err := c.get(ctx, c.keys.prefix, clientv3.WithCountOnly())
	return err
}

func (c *Conn) get(ctx context.Context, key string, opts ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	response, err := c.client.Get(ctx, key, opts...)
	return response, c.describe(err)
}
