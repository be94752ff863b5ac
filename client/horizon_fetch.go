package client

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/freshd/freshd/client/internal/table"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/wait"
)

const (
	// A daemon holds each answer until the next heartbeat, or for hold.
	hold         = 200 * time.Millisecond
	fetchTimeout = time.Second
	// leastApart paces the requests where answers come at once.
	leastApart = 100 * time.Millisecond
	// weightsGoodFor is how long Pick goes on with no answer. A server may have died since.
	weightsGoodFor = 3 * time.Second
)

func horizonAddresses(daemons []string, shard string) (addresses []string, err error) {
	parsed, err := table.ParseDaemons(daemons)
	for _, u := range parsed {
		u = u.JoinPath("api/v1/shards", shard, "horizon")
		u.RawQuery = "wait=" + hold.String()
		addresses = append(addresses, u.String())
	}
	return addresses, err
}

// follow keeps asking one daemon.
func (h *Horizon) follow(ctx context.Context, client *http.Client, daemon int, address string) {
	var answered time.Time
	var last promise
	for ctx.Err() == nil {
		began := time.Now()
		next, err := fetchHorizon(ctx, client, address)
		switch {
		case err == nil:
			answered = began
		case time.Since(answered) < weightsGoodFor:
			next = promise{servers: last.servers, doubt: err}
		default:
			next = promise{doubt: err}
		}
		if next.doubt != nil {
			next.until = last.until // an old answer stays true
		}
		last = next
		h.hear(daemon, next)
		wait.For(ctx, max(leastApart, next.askedPause)-time.Since(began))
	}
}

// hear puts the best of the daemons' answers in force. During a stall, one that the balancer does not ask gives a longer horizon.
func (h *Horizon) hear(daemon int, answer promise) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.latest[daemon] = answer
	best, furthest := answer, answer.until
	for _, other := range h.latest {
		if other.beats(best) {
			best = other
		}
		if other.until.After(furthest) {
			furthest = other.until
		}
	}
	best.until, best.replaced = furthest, make(chan struct{})
	close(h.known.Swap(&best).replaced)
}

// beats prefers a present answer, then one that names servers, and then the one that reaches further.
func (p promise) beats(other promise) bool {
	switch {
	case (p.doubt == nil) != (other.doubt == nil):
		return p.doubt == nil
	case (p.servers == nil) != (other.servers == nil):
		return p.servers != nil
	}
	return p.until.After(other.until)
}

type horizonAnswer struct {
	Horizon *float64 `json:"horizon_seconds"`
	Held    float64  `json:"held_seconds"`
	Reason  string   `json:"reason"`
	Servers []struct {
		Name    string   `json:"name"`
		Weight  int      `json:"weight"`
		Horizon *float64 `json:"horizon_seconds"`
	} `json:"servers"`
}

func fetchHorizon(ctx context.Context, client *http.Client, address string) (promise, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return promise{}, err
	}
	sent := time.Now()
	response, err := client.Do(request)
	if err != nil {
		return promise{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, 1<<20))
	if err != nil {
		return promise{}, err
	}
	var answer horizonAnswer
	if response.StatusCode != http.StatusOK || json.Unmarshal(body, &answer) != nil {
		return promise{}, fmt.Errorf("%s answered %s: %s", request.URL.Host, response.Status, text.Quote(string(body)))
	}
	// The answer was true no earlier than this, however long it then took to arrive.
	trueAt := sent.Add(min(seconds(answer.Held), time.Since(sent)))
	until := func(horizon *float64) time.Time {
		if horizon == nil || *horizon < 0 {
			return time.Time{}
		}
		return trueAt.Add(-seconds(*horizon))
	}
	next := promise{until: until(answer.Horizon), askedPause: table.AskedPause(response.Header)}
	if next.until.IsZero() {
		next.doubt = fmt.Errorf("%s does not know the horizon: %s", request.URL.Host, text.Printable(answer.Reason))
	}
	for _, s := range answer.Servers {
		next.servers = append(next.servers, watermark{s.Name, max(0, s.Weight), until(s.Horizon)})
	}
	return next, nil
}

func seconds(x float64) time.Duration {
	return time.Duration(min(max(x, 0), text.MaxDuration.Seconds()) * float64(time.Second))
}
