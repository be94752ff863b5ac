package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/internal/steer/board"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/internal/view/wording"
	"github.com/freshd/freshd/policy"
)

// throttle is the answer to /check, in the form of github/freno. Its times are in seconds.
type throttle struct {
	StatusCode       int
	Message          string
	Value, Threshold float64
}

func (s *server) checkLag(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	var answer throttle
	switch view, err := s.Board.Look(name); {
	case errors.Is(err, board.ErrNoShard):
		answer = throttle{StatusCode: http.StatusNotFound, Message: "There is no shard called " + text.Quote(name) + "."}
	case err != nil:
		answer = throttle{StatusCode: http.StatusInternalServerError, Message: err.Error()}
	default:
		answer = throttleFor(view.Routing, time.Now())
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(answer.StatusCode)
	_ = json.NewEncoder(w).Encode(answer) // an error means that the client has gone
}

func throttleFor(routing *policy.Routing, now time.Time) throttle {
	answer := throttle{StatusCode: http.StatusInternalServerError, Message: "The lag of the shard's replicas is not known now."}
	if routing == nil || len(routing.Servers) == 0 {
		return answer
	}
	answer.Threshold = float64(routing.PauseAfter)
	var lags []float64
	lagging, unknown, down := 0, 0, 0
	for _, server := range routing.Servers {
		switch {
		case server.Primary || server.Drained || server.Cause == standing.Left:
		case server.State == policy.Unavailable:
			down++
		case server.Lag.Known || server.State == policy.Behind:
			lagging++
			lags = append(lags, min(float64(wording.LagNow(server, now).Seconds), text.MaxDuration.Seconds()))
		case server.Unmeasured || server.Closed && server.Cause == standing.RefusesLogins || server.State == policy.Warming:
			unknown++
		default:
			lags = append(lags, min(float64(server.MeanLag.Seconds), text.MaxDuration.Seconds()))
		}
	}
	// The value is the lag that more than half of them have reached.
	if slices.Sort(lags); len(lags) > 0 {
		answer.Value = text.Round(lags[(len(lags)-1)/2], 4)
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
