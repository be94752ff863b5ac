package server

import (
	"context"
	"time"

	"github.com/freshd/freshd/internal/store"
)

// longestWait bounds the timing of one write's acknowledgements.
const longestWait = time.Second

// Acknowledgements implements store.Acknowledger. WAIT holds up only its own connection.
func (n *node) Acknowledgements(ctx context.Context, seat store.Seat, distance time.Duration) (times []time.Duration, err error) {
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
		// They go together, or a far probe's WAIT would come after the acknowledgement.
		pipe := conn.Pipeline()
		set := pipe.Set(ctx, key+":wait", 0, time.Minute)
		waited := pipe.Do(ctx, "wait", len(times)+1, longestWait.Milliseconds())
		sent := time.Now()
		if _, err := pipe.Exec(ctx); set.Err() != nil {
			return times, err
		}
		count, err := waited.Int()
		if IsReply(err) {
			n.refusedWait.Store(new(time.Now()))
		}
		if err != nil || count <= len(times) {
			return times, err
		}
		for len(times) < count {
			times = append(times, max(0, time.Since(sent)-distance))
		}
	}
	return times, nil
}
