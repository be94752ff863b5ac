package freshredis

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/freshd/freshd/client/internal/dsn"
	"github.com/freshd/freshd/client/internal/route"
	"github.com/freshd/freshd/client/internal/session"
)

// clients implements route.Driver.
type clients struct{ opts redis.Options }

// parseURL returns options that suit any server.
func parseURL(template dsn.Template) (*redis.Options, error) {
	text, err := template.At("localhost:1")
	if err != nil {
		return nil, err
	}
	opts, err := redis.ParseURL(text)
	if err != nil {
		return nil, err
	}
	opts.Addr = strings.Join(template.Hosts, ",")
	if opts.TLSConfig != nil {
		opts.TLSConfig.ServerName = "" // each server's own is then used
	}
	return opts, nil
}

// at returns the options for one server. The router decides what is tried again.
func (c clients) at(address string) *redis.Options {
	opts := c.opts
	opts.Addr, opts.MaxRetries, opts.DialerRetries = address, -1, 1
	return &opts
}

// dialling returns those for a client that has no one server. Its name is only for go-redis's logs.
func (c clients) dialling(name string, dial func(ctx context.Context, network, address string) (net.Conn, error)) *redis.Options {
	opts := c.at(name)
	opts.Dialer, opts.MinIdleConns = dial, 0
	return opts
}

func (c clients) Open(address string) (*redis.Client, error) {
	return redis.NewClient(c.at(address)), nil
}

func (clients) Close(client *redis.Client) { _ = client.Close() } // nobody could do anything about it

func (clients) Locate(ctx context.Context, client *redis.Client) (route.Place, error) {
	q := askPlace(ctx, true)
	_ = client.Process(ctx, q) // the command keeps its error
	return readPlace(q)
}

func (clients) Classify(err error) route.Fault {
	switch {
	case redis.IsReadOnlyError(err):
		return route.ReadOnly
	case redis.IsLoadingError(err), redis.IsMasterDownError(err), redis.IsMaxClientsError(err), redis.IsAuthError(err), redis.HasErrorPrefix(err, "BUSY "):
		return route.OfTheServer
	case errors.Is(err, redis.ErrClosed), errors.Is(err, redis.ErrPoolTimeout), errors.Is(err, redis.ErrPoolExhausted), failedTLS(err):
		return route.OfTheServer
	}
	return route.OfTheQuery
}

func failedTLS(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, plain := errors.AsType[tls.RecordHeaderError](err)
	return untrusted || plain
}

// isAnswer reports whether an error is a server's reply, as redis.Nil is.
func isAnswer(err error) bool {
	_, is := errors.AsType[redis.Error](err)
	return is
}

// askPlace returns the command that tells of a server's data. ROLE is the cheaper, but it does not name a primary's history.
func askPlace(ctx context.Context, asPrimary bool) *redis.Cmd {
	if asPrimary {
		return redis.NewCmd(ctx, "info", "replication")
	}
	return redis.NewCmd(ctx, "role")
}

func readPlace(q *redis.Cmd) (route.Place, error) {
	if info, isInfo := q.Val().(string); isInfo {
		return readInfo(info), q.Err()
	}
	// A replica gives its role, its source's host and port, the state of its link, and its offset.
	const state, offset = 3, 4
	role, _ := q.Val().([]any)
	if len(role) <= offset || role[state] != "connected" {
		return route.Place{}, q.Err()
	}
	applied, _ := role[offset].(int64)
	has := session.At(uint64(max(applied, 0)))
	return route.Place{Has: has, Shows: has}, q.Err()
}

func readInfo(info string) (p route.Place) {
	for line := range strings.Lines(info) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), ":"); name {
		case "role":
			p.Primary = value == "master"
		case "master_replid":
			p.History = value
		case "master_repl_offset":
			if offset, err := strconv.ParseUint(value, 10, 64); err == nil {
				p.Own = session.At(offset)
			}
		}
	}
	return p
}

// hook is a redis.Hook that takes a command as a pipeline of one. usual does what go-redis would have.
type hook func(ctx context.Context, cmds []redis.Cmder, usual func() error) error

func (hook) DialHook(next redis.DialHook) redis.DialHook { return next }

func (h hook) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		return h(ctx, []redis.Cmder{cmd}, func() error { return next(ctx, cmd) })
	}
}

func (h hook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		return h(ctx, cmds, func() error { return next(ctx, cmds) })
	}
}

// failAll gives an error to commands that got no answer.
func failAll(cmds []redis.Cmder, err error) error {
	for _, cmd := range cmds {
		cmd.SetErr(err)
	}
	return err
}
