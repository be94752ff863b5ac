package server

import (
	"context"
	"time"

	"github.com/freshd/freshd/internal/store"
)

// longestWait bounds the timing of one write's acknowledgements.
const longestWait = time.Second

// Acknowledgements implements store.Acknowledger. WAIT holds up only its own connection.
func (n *node) Acknowledgements(ctx context.Context, seat store.Seat) (times []time.Duration, err error) {
	if refused := n.refusedWait.Load(); refused != nil && time.Since(*refused) < time.Minute {
		return nil, nil // each refusal is logged there
	}
	client, done := n.sessions.Use()
	defer done()
	conn := client.Conn()
	defer conn.Close()
	key, _ := n.key(seat)
	for len(times) < int(n.replicas.Load()) {
		// WAIT goes by its connection's last write. In 7.0 an earlier WAIT moves that on, so each has its own.
		if err := conn.Set(ctx, key+":wait", 0, time.Minute).Err(); err != nil {
			return times, err
		}
		written := time.Now()
		count, err := conn.Wait(ctx, len(times)+1, longestWait).Result()
		if IsReply(err) {
			n.refusedWait.Store(new(time.Now()))
		}
		if err != nil || int(count) <= len(times) {
			return times, err
		}
		for len(times) < int(count) {
			times = append(times, time.Since(written))
		}
	}
	return times, nil
}
