package freshredis

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"github.com/redis/go-redis/v9"

	"github.com/freshd/freshd/client/fresh"
	"github.com/freshd/freshd/client/internal/route"
)

var errNeedsConnection = errors.New("freshredis: that needs a connection of its own, so use Primary")

// read sends commands to one server, and returns the first error among their answers.
func read(ctx context.Context, r *router, cmds []redis.Cmder) error {
	q := commands{cmds: cmds}
	if isTransaction(cmds) {
		q = commands{cmds: cmds[1 : len(cmds)-1], atomic: true}
	}
	for _, cmd := range q.cmds {
		switch cmd.Name() {
		case "watch", "multi", "select", "reset":
			return failAll(cmds, errNeedsConnection)
		case "scan", "hscan", "sscan", "zscan":
			ctx = fresh.Within(ctx, 0)
		}
	}
	a, err := route.Read(ctx, r, q)
	if err == nil {
		err = a.deliver(q.cmds)
	}
	if err != nil {
		return failAll(cmds, err)
	}
	for _, cmd := range q.cmds {
		if cmd.Err() != nil {
			return cmd.Err()
		}
	}
	return nil
}

func isTransaction(cmds []redis.Cmder) bool {
	return len(cmds) > 1 && cmds[0].Name() == "multi" && cmds[len(cmds)-1].Name() == "exec"
}

// commands implements route.Query.
type commands struct {
	cmds []redis.Cmder
	// atomic is true if they go between MULTI and EXEC.
	atomic bool
}

type answer struct {
	// copies hold the replies, unless the commands themselves do.
	copies []redis.Cmder
	check  *route.Check
	seen   route.Place
}

func (c commands) Ask(ctx context.Context, a route.Attempt[*redis.Client]) (answer, error) {
	if a.Check == nil {
		return answer{}, c.send(ctx, a.Server, c.cmds)
	}
	// The answer may not be wanted, so it must not reach the application's commands yet.
	before, after := askPlace(ctx, a.AsPrimary), askPlace(ctx, a.AsPrimary)
	all := append(make([]redis.Cmder, 0, len(c.cmds)+2), before)
	for _, cmd := range c.cmds {
		all = append(all, cmd.Clone())
	}
	if a.Tracks() {
		all = append(all, after)
	}
	if err := c.send(ctx, a.Server, all); err != nil {
		return answer{}, err
	}
	place, err := readPlace(before)
	if err != nil {
		return answer{}, fmt.Errorf("freshredis: cannot read the server's position: %w", err)
	}
	seen, _ := readPlace(after) // it stays unknown
	return answer{all[1 : 1+len(c.cmds)], a.Check, seen}, a.Admit(place)
}

// send returns only an error that is the server's. Any other is the command's answer.
func (c commands) send(ctx context.Context, client *redis.Client, cmds []redis.Cmder) error {
	for _, cmd := range cmds {
		cmd.SetErr(nil) // from the last server
	}
	// Each command keeps its own error.
	switch {
	case c.atomic:
		pipe := client.TxPipeline()
		_ = pipe.BatchProcess(ctx, cmds...)
		_, _ = pipe.Exec(ctx)
	case len(cmds) == 1, len(c.cmds) == 1 && c.cmds[0].Name() == "xread": // it may block for longer than a pipeline can
		for _, cmd := range cmds {
			_ = client.Process(ctx, cmd)
		}
	default:
		pipe := client.Pipeline()
		_ = pipe.BatchProcess(ctx, cmds...)
		_, _ = pipe.Exec(ctx)
	}
	for _, cmd := range cmds {
		if err := cmd.Err(); err != nil && route.Classify(clients{}, err) == route.OfTheServer {
			return err
		}
	}
	return nil
}

func (commands) Discard(answer) {}

// deliver gives the replies to the application's commands. go-redis has no other way to copy one of any type.
func (a answer) deliver(cmds []redis.Cmder) error {
	if a.check.Tracks() {
		a.check.Saw(a.seen)
	}
	for i, reply := range a.copies {
		if reflect.TypeOf(reply) != reflect.TypeOf(cmds[i]) {
			return fmt.Errorf("freshredis: a %T cannot be copied", cmds[i])
		}
		reflect.ValueOf(cmds[i]).Elem().Set(reflect.ValueOf(reply).Elem())
	}
	return nil
}
