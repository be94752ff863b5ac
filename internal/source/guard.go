package source

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/freshd/freshd/internal/wait"
)

var errInternal = errors.New("freshd met an internal error in this source; its log has the details")

// Guard runs some work, and turns a panic in it into an error. Any goroutine may call it.
func (p *Publisher) Guard(work func()) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			p.Logger.Error("internal error", "source", p.config.id, "shard", p.config.shard,
				"panic", p.config.secrets.clean(fmt.Sprint(cause)), "stack", string(debug.Stack()))
			err = errInternal
		}
	}()
	work()
	return nil
}

// Supervise runs some work, and after a panic warns its shard and starts it again. So one source harms no other.
func (p *Publisher) Supervise(ctx context.Context, shard string, work func()) {
	for pause := time.Second; p.Guard(work) != nil; pause = min(2*pause, time.Minute) {
		var reports []Report
		if state, _ := p.State(shard); shard != "" && len(state.Parts) == 0 {
			reports = []Report{{Shard: shard, Failure: errInternal, PartOf: state.PartOf}}
		}
		_ = p.Guard(func() { p.Fork().Publish(ctx, errInternal, reports...) }) // it has been logged
		if !wait.For(ctx, pause) {
			return
		}
	}
}
