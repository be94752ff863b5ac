package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer"
	"github.com/freshd/freshd/internal/steer/standing"
)

// throttle is the answer to /check, in the form of github/freno. Its times are in seconds.
type throttle struct {
	StatusCode       int
	Message          string
	Value, Threshold float64
}

func noShardCalled(name string) string { return "There is no shard called " + text.Quote(name) + "." }

// noPromise is the Value while there is no horizon. No write is so old that a client would take it to be visible.
const noPromise = float64(text.MaxDuration / time.Second)

// asFreno serves a check.
func asFreno(check func(*http.Request) throttle) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		answer := check(r)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(answer.StatusCode)
		_ = json.NewEncoder(w).Encode(answer) // an error means that the client has gone
	}
}

// ifExists lets a shard that freshd does not know pass a check.
func ifExists(check func(*http.Request) throttle) func(*http.Request) throttle {
	return func(r *http.Request) throttle {
		answer := check(r)
		if answer.StatusCode == http.StatusNotFound {
			answer.StatusCode = http.StatusOK
		}
		return answer
	}
}

func (s *server) checkLag(r *http.Request) throttle {
	name := r.PathValue("name")
	view, err := s.Board.Look(name)
	if errors.Is(err, board.ErrNoShard) {
		return throttle{StatusCode: http.StatusNotFound, Message: noShardCalled(name)}
	} else if err != nil {
		return throttle{StatusCode: http.StatusInternalServerError, Message: err.Error(), Value: noPromise}
	}
	answer := throttleFor(view.Table, time.Now())
	// freno's clients take a write that is older than the value to be on every replica.
	if h, _ := s.Board.Horizon(name); !h.Until.IsZero() {
		answer.Value = max(answer.Value, *board.SecondsSince(h.Until, time.Now()))
	} else if answer.StatusCode == http.StatusInternalServerError || view.Probed {
		answer.Value = noPromise
	}
	return answer
}

func throttleFor(table *steer.Table, now time.Time) throttle {
	answer := throttle{StatusCode: http.StatusInternalServerError, Message: "The lag of the shard's replicas is not known now."}
	if table == nil || len(table.Servers) == 0 {
		return answer
	}
	answer.Threshold = table.Plan.Limits.PauseAfter.Seconds()
	var lags []float64
	lagging, unknown, down := 0, 0, 0
	for _, server := range table.Servers {
		switch {
		case server.Primary || server.Drained || server.Cause == standing.Left:
		case server.State == standing.Unavailable:
			down++
		case server.Stale():
			lagging++
			lags = append(lags, server.LagAt(now).Seconds())
		case server.Unmeasured != "" || server.Closed == standing.RefusesLogins || server.State == standing.Warming:
			unknown++
		default:
			lags = append(lags, server.MeanLag.Seconds())
		}
	}
	if len(lags) > 0 {
		answer.Value = text.Round(slices.Max(lags), 4)
	}
	switch all := len(lags) + unknown; {
	case all == 0 && down > 0: // none can say how far behind it is
	case 2*lagging > all:
		answer.StatusCode, answer.Message = http.StatusTooManyRequests, fmt.Sprintf("Replicas that are paused or behind: %d of %d.", lagging, all)
	case 2*(lagging+unknown) <= all:
		answer.StatusCode, answer.Message = http.StatusOK, ""
	}
	return answer
}
