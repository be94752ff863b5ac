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
	// WAIT goes by its connection's last write.
	key, _ := n.key(seat)
	if err := conn.Set(ctx, key+":wait", 0, time.Minute).Err(); err != nil {
		return nil, err
	}
	for written := time.Now(); len(times) < int(n.replicas.Load()); {
		left := longestWait - time.Since(written)
		count, err := conn.Wait(ctx, len(times)+1, max(left, time.Millisecond)).Result()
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
