package lag

import (
	"slices"
	"time"

	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// A far replica cannot be timed by one poll after another, as the round trip would be the resolution.
// So a few polls overlap. They are planned with the heartbeat, to land around the lag that it is likely to have.

const (
	// looksAhead is how many there are for each heartbeat.
	looksAhead = 3
	// mostAhead bounds those that wait for their time, where the lag spans many heartbeats.
	mostAhead = 8 * looksAhead
)

// ahead holds a Follower's.
type ahead struct {
	// out have not been answered. held were answered before their heartbeat was, so they cannot be read yet.
	out  []Poll
	held []Polled
	// begun is true once there have been any.
	begun bool
}

// PollAhead returns the polls for a heartbeat that has just been planned. A near replica has none, nor one that is in trouble.
func (f *Follower) PollAhead(write Write, w Watch, now clock.Instant) (polls []Poll) {
	if !f.Far() || len(f.heart.sounding.leads) == 0 || !f.keepsPace(now) {
		return nil
	}
	if !f.ahead.begun {
		f.beginAhead(now)
	}
	commit := write.Due.Add(f.heart.sounding.lead())
	for i, lag := range f.likelyLags() {
		due := max(now, commit.Add(lag-f.Distance()/2))
		polls = append(polls, Poll{Address: f.address, Due: due, Timeout: w.Timeout, ahead: true, write: write.Due, skips: i == 0 && lag > f.heart.Resolution})
	}
	f.ahead.out = append(f.ahead.out, polls...)
	return polls
}

// beginAhead drops the timings that were made before the distance was known.
func (f *Follower) beginAhead(now clock.Instant) {
	f.ahead.begun, f.polling.lags = true, nil
	coarse := clock.Since(f.samples, now.Add(-f.heart.WarmUp()), sampleCommitted)
	for i := range coarse {
		coarse[i].astray = true
		if coarse[i].timing == timed {
			coarse[i].timing = timedCoarsely
		}
	}
}

func (f *Follower) keepsPace(now clock.Instant) bool {
	spacing := f.heart.Spacing()
	overdue := slices.ContainsFunc(f.ahead.out, func(p Poll) bool { return now.Sub(p.Due) > f.Distance()+spacing })
	return f.Answers() && f.progress.Proven && f.progress.Lacked <= f.usual+spacing && !overdue && len(f.ahead.out) < mostAhead
}

// likelyLags returns where to look: just before any recent lag, just after the usual one, and after nearly all.
// The jitter spreads the rounding of each lag evenly, so that it cancels in the mean.
func (f *Follower) likelyLags() [looksAhead]time.Duration {
	h, lags := f.heart, f.polling.lags
	span := max(f.unseen(), f.Distance())
	if len(lags) < recall/4 {
		return [...]time.Duration{h.Resolution, h.Resolution + h.upTo(span/2), span/2 + h.upTo(span/2)}
	}
	least, middle, high := slices.Min(lags), quantile(lags, 0.5), quantile(lags, 0.85)
	step := h.finestStep(middle)
	first := max(0, least-h.upTo(step))
	second := max(first+step, middle+h.upTo(step))
	return [...]time.Duration{first, second, max(second, high) + step + h.upTo(span/4)}
}

// awaits reports whether it is too soon for another poll after a beat. One that follows the last but one of these lands a trip after it.
func (a *ahead) awaits(b beat) bool {
	count := 0
	for _, p := range a.out {
		if p.write == b.due {
			count++
		}
	}
	return count > 1
}

// answered reports whether an answer can be read now.
func (a *ahead) answered(e Polled, out *Write) (ready bool) {
	if at := slices.Index(a.out, e.Poll); at >= 0 {
		a.out = slices.Delete(a.out, at, at+1)
	}
	if e.Err == nil && out != nil && out.Due == e.write {
		a.held = append(a.held, e)
		return false
	}
	return true
}

// Release reads the answers that came before the heartbeat's. One that has waited long says nothing of the present.
func (f *Follower) Release(now clock.Instant) {
	held := f.ahead.held
	f.ahead.held = nil
	for _, e := range held {
		if now.Sub(e.Received) < store.CallTimeout && f.Answers() {
			f.pollAnswered(e, now)
		}
	}
}

// wasOvertaken reports whether an answer may be older than the last one, which came on another connection.
func (f *Follower) wasOvertaken(e Polled) bool {
	p := &f.polling
	return e.Sent < p.asked || e.Sent < p.last.received && e.Position < f.position && !e.Restarted
}
