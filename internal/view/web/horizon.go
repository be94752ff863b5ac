package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/parse/text"
)

const (
	// longestWait bounds how long an answer is held, and mostWaiting how many are.
	longestWait = 10 * time.Second
	mostWaiting = 1024
	// lookAgain is how often a held answer looks for a probe that has started or stopped.
	lookAgain = 250 * time.Millisecond
)

type horizonAnswer struct {
	Horizon *float64        `json:"horizon_seconds"`
	Reason  string          `json:"reason,omitempty"`
	Held    float64         `json:"held_seconds,omitempty"`
	Servers []serverHorizon `json:"servers"`

	turnedAway bool
}

type serverHorizon struct {
	Name    string   `json:"name"`
	Primary bool     `json:"primary"`
	Weight  int      `json:"weight"`
	Horizon *float64 `json:"horizon_seconds"`
	Reason  string   `json:"reason,omitempty"`
}

func readWait(r *http.Request) (time.Duration, error) {
	typed := r.URL.Query().Get("wait")
	if typed == "" {
		return 0, nil
	}
	patience, err := text.Duration(typed)
	if err != nil {
		return 0, fmt.Errorf("wait: %w", err)
	}
	return min(patience, longestWait), nil
}

// awaitHorizon returns a shard's horizon once it is enough, or patience ends. With too many waiting, it returns at once.
func (s *server) awaitHorizon(ctx context.Context, name string, patience time.Duration, enough func(board.Horizon) bool) (h board.Horizon, turnedAway bool, err error) {
	moved := s.Board.Moved(name)
	if h, err = s.Board.Horizon(name); err != nil || patience == 0 || enough(h) {
		return h, false, err
	}
	select {
	case s.waiting <- struct{}{}:
		defer func() { <-s.waiting }()
	default:
		return h, true, nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for err == nil && !enough(h) && ctx.Err() == nil {
		select {
		case <-moved:
		case <-time.After(lookAgain):
		case <-ctx.Done():
		}
		moved = s.Board.Moved(name)
		h, err = s.Board.Horizon(name)
	}
	return h, false, err
}

// serveHorizon tells a request that could not wait when to come back.
func (s *server) serveHorizon(w http.ResponseWriter, r *http.Request) {
	answer, err := s.getHorizon(r)
	if answer.turnedAway {
		w.Header().Set("Retry-After", "1")
	}
	reply(w, answer, err)
}

// getHorizon with wait holds its answer until the next heartbeat has shown, so that a client hears of each at once.
func (s *server) getHorizon(r *http.Request) (horizonAnswer, error) {
	name, arrived := r.PathValue("name"), time.Now()
	patience, err := readWait(r)
	if err != nil {
		return horizonAnswer{}, err
	}
	first, _ := s.Board.Horizon(name)
	h, turnedAway, err := s.awaitHorizon(r.Context(), name, patience, func(h board.Horizon) bool { return h.Until.After(first.Until) })
	if err != nil {
		return horizonAnswer{}, refusal{http.StatusNotFound, noShardCalled(name)}
	}
	now := time.Now()
	answer := horizonAnswer{Horizon: board.SecondsSince(h.Until, now), Servers: []serverHorizon{}, turnedAway: turnedAway}
	if patience > 0 {
		answer.Held = float64(now.Sub(arrived)/time.Microsecond) / 1e6
	}
	if h.Unknown != nil {
		answer.Reason = h.Unknown.Error()
	}
	for _, each := range h.Servers {
		answer.Servers = append(answer.Servers, serverHorizon{each.Name, each.Primary, each.Weight, board.SecondsSince(each.Until, now), each.Hold})
	}
	return answer, nil
}

func readSeconds(typed string) (float64, error) {
	seconds, err := strconv.ParseFloat(typed, 64)
	switch {
	case typed == "":
		return 0, errors.New("the address must end with the seconds since the write, such as 0.25")
	case err != nil || math.IsNaN(seconds) || math.IsInf(seconds, 0):
		return 0, fmt.Errorf("%s is not a number of seconds since the write, such as 0.25", text.Quote(typed))
	case seconds < 0:
		return 0, fmt.Errorf("%s seconds is negative, so the write would be in the future; check the clocks", text.Quote(typed))
	}
	return seconds, nil
}

// checkRead answers whether a write of so many seconds ago is visible wherever a read goes.
func (s *server) checkRead(r *http.Request) throttle {
	name, arrived := r.PathValue("name"), time.Now()
	seconds, err := readSeconds(r.PathValue("seconds"))
	patience, waitErr := readWait(r)
	if err = cmp.Or(err, waitErr); err != nil {
		return throttle{StatusCode: http.StatusBadRequest, Message: err.Error(), Value: noPromise}
	}
	written := arrived.Add(-time.Duration(min(seconds, text.MaxDuration.Seconds()) * float64(time.Second)))
	visible := func(h board.Horizon) bool { return h.Unknown == nil && !h.Until.Before(written) }
	h, turnedAway, err := s.awaitHorizon(r.Context(), name, patience, visible)
	if err != nil {
		return throttle{StatusCode: http.StatusNotFound, Message: noShardCalled(name)}
	}
	now := time.Now()
	answer := throttle{StatusCode: http.StatusOK, Threshold: seconds}
	if patience > 0 {
		answer.Threshold = *board.SecondsSince(written, now)
	}
	if h.Unknown != nil {
		answer.StatusCode, answer.Message = http.StatusInternalServerError, "The horizon is not known: "+h.Unknown.Error()+"."
		answer.Value = noPromise
	} else if answer.Value = *board.SecondsSince(h.Until, now); !visible(h) {
		answer.StatusCode, answer.Message = http.StatusTooManyRequests, "The write may not be visible yet."
	}
	if turnedAway {
		answer.Message += " Too many requests are waiting, so this one did not."
	}
	return answer
}

// horizonNow describes a shard's horizon for its page. It is empty if no probe of this daemon's watches it.
func (s *server) horizonNow(name string) string {
	h, err := s.Board.Horizon(name)
	switch {
	case err != nil || s.Board.Moved(name) == nil:
		return ""
	case h.Unknown != nil:
		return "not known, as " + h.Unknown.Error()
	}
	return text.SecondsTo(*board.SecondsSince(h.Until, time.Now()), 2)
}

var (
	horizonDesc       = perShard("horizon_seconds", "Every write confirmed longer ago than this is visible wherever the balancer sends a read.")
	horizonKnownDesc  = perShard("horizon_known", "1 while this daemon can give the shard's horizon.")
	serverHorizonDesc = perServer("horizon_seconds", "The same for one server that a read can reach.")
)

// horizonCollector needs no etcd.
type horizonCollector struct{ *server }

// Describe implements prometheus.Collector.
func (horizonCollector) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{horizonDesc, horizonKnownDesc, serverHorizonDesc} {
		out <- d
	}
}

// Collect implements prometheus.Collector.
func (c horizonCollector) Collect(out chan<- prometheus.Metric) {
	probed := c.Board.Probed()
	for _, name := range probed[:min(len(probed), c.MaxShardMetrics)] {
		h, _ := c.Board.Horizon(name)
		gauge, now := gaugeOf(out, name), time.Now()
		gauge(horizonKnownDesc, one[!h.Until.IsZero()])
		gauge.optional(horizonDesc, board.SecondsSince(h.Until, now))
		for _, s := range h.Servers {
			gauge.optional(serverHorizonDesc, board.SecondsSince(s.Until, now), s.Name)
		}
	}
}
