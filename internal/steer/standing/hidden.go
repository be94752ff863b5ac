package standing

import "github.com/freshd/freshd/internal/observe/clock"

// judgeHidden is for a replica that freshd cannot ask. It has its weight unless there is evidence against it.
func (s Standing) judgeHidden(f Facts, limits Limits, now clock.Instant) Standing {
	if f.Primary {
		return s
	}
	if s.admitsBeingCutOff(f, limits, now) {
		s.Lag = max(s.Lag, f.Shard.Surveyed.Sub(s.link.since))
		return s.become(Ejected, LinkDown, now)
	}
	caughtUp := f.Position.Known && f.Position.Most-f.Progress.Usual <= limits.PauseAfter/2
	if s.State == Warming && (s.hasServed || f.WasMeasured) && (!s.wasBehind || caughtUp) && s.Unmeasured == LoginRefused && !s.link.broken {
		s = s.become(Serving, "", now)
	}
	if !f.Position.Known || s.State == Warming || limits.EjectAfter == 0 {
		return s
	}
	switch least, most := f.Position.Least, f.Position.Most; {
	case least > limits.EjectAfter:
		s.Lag = least
		return s.become(Ejected, Lagging, now)
	case least-f.Progress.Usual > limits.PauseAfter && s.State != Ejected:
		s.Lag = least
		return s.become(Paused, Lagging, now)
	case caughtUp:
		s.Lag = most
		return s.become(Serving, "", now)
	}
	return s
}

// admitsBeingCutOff reports whether the replica or its source still says that its link has long been broken.
func (s Standing) admitsBeingCutOff(f Facts, limits Limits, now clock.Instant) bool {
	if !f.Claims.Current || !s.link.broken || limits.EjectAfter == 0 {
		return false
	}
	return f.Shard.Surveyed.Sub(s.link.since) > limits.EjectAfter && !f.Shard.reconnecting(now)
}
