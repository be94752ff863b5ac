package history

import "time"

// AskEvery is how often a printed section has HAProxy ask for each weight, in a shard of so many servers.
// Most stale reads come while a pause is on its way, so it asks as often as is cheap, and the account of reads allows for the wait.
func AskEvery(servers int) time.Duration {
	const few = 32
	if servers <= few {
		return 100 * time.Millisecond
	}
	return 250 * time.Millisecond
}
