package probe

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

// machine is all that one probe knows of its shard. It does no I/O and reads no
// clock: step takes an event and the time, and returns the calls to make.
type machine struct {
	Config
	// origin is the wall-clock time of instant 0.
	origin   time.Time
	random   *rand.Rand
	commands []command
	// news is true when there is something to report.
	news bool

	// advice is the latest, and inForce what a balancer is taken to have heard.
	advice, inForce advice

	roster roster
	// cluster is from the last survey that found a primary, and surveyErr why the last did not.
	cluster   topology
	surveyErr error
	// began is when the first primary was found, and surveyed when a survey last ended.
	began, surveyed clock.Instant
	// primaryStarted is when the primary last changed or restarted, which its identity tells.
	primaryStarted  clock.Instant
	primaryIdentity string
	primaryContact  contact
	// unnoticed is for how long a promoted primary may have taken writes before it was found.
	unnoticed time.Duration
	// replicas is sorted by address.
	replicas []*replica
	// fedWhenWhole is how many replicas the servers said they feed when all last answered.
	fedWhenWhole int
	// allSilent is when a survey last had no answer from any of them.
	allSilent clock.Instant

	writer  writer
	stamper stamper
	log     beatLog
	pace    pace
	// evicted is when the primary was last found without the heartbeat, and askedPrimary when that was looked into.
	evicted, askedPrimary clock.Instant

	observer  observer
	reads     []read
	stalls    []stall
	meter     meter
	demand    *float64
	ledger    ledger
	inherited inheritance
	reporting reporting
}

var errNoSurveyYet = errors.New("no survey has been made yet")

// legacy is what the last probe left in etcd.
type legacy struct {
	state    inputs.Source
	measured string
	book     *history.Book
}

func newMachine(c Config, left legacy, origin time.Time, random *rand.Rand) *machine {
	primary := left.state.Primary
	if !isSameCluster(primary, c.Listed) {
		primary = inputs.Primary{}
	}
	primary.Configured = c.Listed
	m := &machine{
		Config: c, origin: origin, random: random, roster: newRoster(left.state.Nodes, primary), surveyErr: errNoSurveyYet,
		allSilent: clock.LongAgo, primaryStarted: clock.LongAgo, evicted: clock.LongAgo, askedPrimary: clock.LongAgo,
		stamper: newStamper(random), pace: pace{stride: 1, lateUntil: clock.LongAgo, longHeldUp: clock.LongAgo},
		meter: meter{period: 2 * c.warmUp()}, ledger: newLedger(left.book),
	}
	m.writer.origin = clock.Instant(-m.upTo(longestStride * c.interval))
	m.observer.origin = clock.Instant(m.upTo(beatsPerRead * c.interval))
	m.inherit(left)
	return m
}

// start returns the first commands.
func (m *machine) start() []command {
	return []command{listSeeds{remembered: m.roster.remembered}}
}

// step is the machine's one transition. The commands are valid until the next.
func (m *machine) step(e event, now clock.Instant) []command {
	m.commands = m.commands[:0]
	switch e := e.(type) {
	case advice:
		m.onAdvice(e, now)
	case seedsListed:
		m.onSeeds(e, now)
	case inspected:
		m.onInspected(e, now)
	case written:
		m.onWritten(e, now)
	case polled:
		m.onPolled(e, now)
	case wereRead:
		m.onRead(e, now)
	}
	return m.commands
}

func (m *machine) ask(c command) { m.commands = append(m.commands, c) }

// upTo returns a random time below a limit.
func (m *machine) upTo(limit time.Duration) time.Duration {
	return time.Duration(m.random.Int64N(int64(limit)))
}

func (m *machine) wall(at clock.Instant) time.Time {
	return m.origin.Add(at.Sub(0)).UTC().Truncate(time.Millisecond)
}

func (m *machine) onAdvice(a advice, now clock.Instant) {
	m.ledger.noteChanges(m.advice.routing, a.routing, m.wall(now))
	if a.limits != m.advice.limits { // the budget is a part of them
		m.ledger.outdated = true
	}
	m.advice = a
	m.judgeAll(now)
}

func (m *machine) onSeeds(e seedsListed, now clock.Instant) {
	if e.Err != nil {
		m.surveyErr = e.Err
		m.endSurvey(now)
		return
	}
	m.inspectAll(m.roster.begin(e, now), now)
}

func (m *machine) onInspected(e inspected, now clock.Instant) {
	if awaited, further := m.roster.hear(e, now); awaited {
		m.inspectAll(further, now)
	}
}

// inspectAll goes on with the survey, and concludes it when nothing is left to wait for.
func (m *machine) inspectAll(addresses []string, now clock.Instant) {
	for _, address := range addresses {
		m.ask(inspect{address})
	}
	if !m.roster.complete() {
		return
	}
	t, dropped, err := m.roster.conclude(now)
	for _, address := range dropped {
		m.ask(hangUp{address})
	}
	if m.surveyErr = err; err == nil {
		m.adopt(t, now)
	}
	m.surveyed = now
	m.hearOfReplicas(now)
	m.hearOfPrimary(now)
	m.endSurvey(now)
}

func (m *machine) endSurvey(now clock.Instant) {
	if out := m.writer.out; out != nil && now.Sub(out.due) > abandonAfter {
		m.ask(abandonWrite{})
	}
	m.judgeAll(now)
	if m.surveyErr == nil {
		m.adjustPace(now)
		m.measureDemand(now)
		m.planWrite(now)
		m.planRead(now)
	}
	m.account(now)
	m.news = true
	m.ask(listSeeds{now.Add(m.surveyEvery()), m.roster.remembered})
}

// adopt starts following the replicas that have joined, and drops those that have left.
func (m *machine) adopt(t topology, now clock.Instant) {
	if m.cluster.primary == nil {
		m.began = now
		m.disownMissing(t)
	} else if t.primary.Identity != m.primaryIdentity {
		m.followNewPrimary(t.primary, now)
	}
	m.cluster, m.primaryIdentity = t, t.primary.Identity
	m.replicas = slices.DeleteFunc(m.replicas, func(r *replica) bool {
		gone := !t.hasReplica(r.address)
		if gone {
			m.reads = nil // they were of another cluster
			m.endStall(r.address, r.freshness, now)
		}
		return gone
	})
	for _, s := range t.replicas {
		if m.replica(s.address) == nil {
			m.replicas, m.reads = append(m.replicas, newReplica(s.address, now)), nil
		}
	}
	slices.SortFunc(m.replicas, func(a, b *replica) int { return strings.Compare(a.address, b.address) })
}

// followNewPrimary is for a promotion, or a restart of the same server.
func (m *machine) followNewPrimary(primary *server, now clock.Instant) {
	m.primaryStarted, m.writer.Fault, m.reads = now, store.Fault{}, nil
	m.unnoticed = 0
	if primary.address != m.cluster.primary.address {
		m.unnoticed = min(now.Sub(primary.followed), restartGrace)
	}
	if m.writer.out != nil {
		m.ask(abandonWrite{})
	}
	for _, r := range m.replicas {
		r.claim.unlinked = nil
		// What the old primary had not sent will never come.
		if r.freshness.state == current || r.freshness.state == warming {
			r.progress.seen, r.progress.lacked = now, 0
		}
	}
}

// failure returns why the shard cannot be measured now.
func (m *machine) failure(now clock.Instant) error {
	switch err := m.writeFailure(now); {
	case m.surveyErr != nil:
		return m.surveyErr
	case err != nil:
		return fmt.Errorf("cannot write the heartbeat to the primary at %s: %w", m.cluster.primary.address, err)
	}
	return m.cluster.unfound
}

// beating reports whether heartbeats are being made.
func (m *machine) beating(now clock.Instant) bool {
	if m.surveyErr != nil || m.writeFailure(now) != nil || len(m.log.beats) == 0 {
		return false
	}
	return !m.writer.passive || now.Sub(m.log.beats[len(m.log.beats)-1].committed) < store.CallTimeout
}
