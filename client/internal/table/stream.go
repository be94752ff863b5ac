package table

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptrace"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	// deadAfter is the silence at which a stream is given up.
	deadAfter = 3 * time.Second
	// The pause after a failure doubles from firstPause to longestPause.
	firstPause   = 100 * time.Millisecond
	longestPause = 2 * time.Second
	// longestAskedPause bounds a Retry-After.
	longestAskedPause = time.Minute
	longestLine       = 1 << 20
)

var (
	errSilent  = errors.New("it has said nothing for " + deadAfter.String())
	errNoTable = errors.New("its answer held no table")
)

// refusal is an answer other than a stream.
type refusal struct {
	status     string
	message    string
	retryAfter time.Duration
}

func (r *refusal) Error() string { return fmt.Sprintf("it answered %s: %q", r.status, r.message) }

func refusalOf(response *http.Response) *refusal {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 300)) // the status says enough without it
	var answer struct{ Error string }
	_ = json.Unmarshal(body, &answer) // a proxy's is no JSON
	return &refusal{response.Status, cmp.Or(answer.Error, string(body)), AskedPause(response.Header)}
}

// AskedPause returns how long an answer asks its client to stay away, or 0.
func AskedPause(header http.Header) time.Duration {
	asked, _ := strconv.ParseUint(header.Get("Retry-After"), 10, 16) // anything else asks for nothing
	return min(time.Duration(asked)*time.Second, longestAskedPause)
}

// readStream passes on each table of one answer. It returns nil if the daemon ended the stream, as it does from time to time.
func readStream(ctx context.Context, client *http.Client, address string, hear func(*Table)) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(deadAfter, func() { cancel(errSilent) })
	defer watchdog.Stop()
	defer func() {
		if err != nil {
			err = cmp.Or(context.Cause(ctx), err)
		}
	}()

	response, sent, err := ask(ctx, client, address)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return refusalOf(response)
	}
	lines := bufio.NewScanner(response.Body)
	lines.Buffer(nil, longestLine)
	outcome := errNoTable
	for lines.Scan() {
		watchdog.Reset(deadAfter)
		t, err := decode(lines.Bytes(), sent, time.Now())
		if err != nil {
			return cmp.Or(lines.Err(), fmt.Errorf("%w: %w", errNoTable, err))
		}
		hear(t)
		outcome = nil
	}
	return cmp.Or(lines.Err(), outcome)
}

// ask also returns the last moment that is surely before the request's arrival. A handshake would otherwise add to every table's age.
func ask(ctx context.Context, client *http.Client, address string) (*http.Response, time.Time, error) {
	var sent atomic.Pointer[time.Time]
	sent.Store(new(time.Now()))
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { sent.Store(new(time.Now())) }}
	request, err := http.NewRequestWithContext(httptrace.WithClientTrace(ctx, trace), http.MethodGet, address, nil)
	if err != nil {
		return nil, time.Time{}, err
	}
	response, err := client.Do(request)
	return response, *sent.Load(), err
}

// backoff spaces the requests to one daemon. Each pause is drawn at random, so that a fleet does not return all at once.
type backoff struct{ last time.Duration }

func (b *backoff) after(err error, lasted time.Duration) time.Duration {
	if lasted > deadAfter {
		b.last = 0
	}
	if err == nil {
		return firstPause - lasted
	}
	b.last = min(max(2*b.last, firstPause), longestPause)
	pause := b.last
	if refused, ok := errors.AsType[*refusal](err); ok {
		pause = max(pause, refused.retryAfter)
	}
	return pause + rand.N(pause/2)
}
