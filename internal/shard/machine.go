package shard

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/delivered"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/ages"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/observe/load"
	"github.com/freshd/freshd/internal/observe/logins"
	"github.com/freshd/freshd/internal/observe/measurement"
	"github.com/freshd/freshd/internal/observe/topology"
	"github.com/freshd/freshd/internal/steer/standing"
)

// machine passes what each part learns on to the others. It does no I/O and reads no
// clock: step takes an event and the time, and returns the calls to make.
type machine struct {
	Settings
	wall     clock.Wall
	commands []command
	// news is true when there is something to report.
	news bool

	advice Advice
	limits standing.Limits
	// crowded is true when the daemon has so many probes that their heartbeats may be what its CPU goes to.
	crowded bool

	roster *topology.Roster
	// cluster is from the last survey that found a primary, and surveyErr why the last did not.
	cluster   topology.Cluster
	surveyErr error
	// answered is true if some server answered the last survey.
	answered bool
	// began is when the first primary was found, and surveyed when a survey last ended.
	began, surveyed clock.Instant
	primary         primary
	// replicas is sorted by address.
	replicas []*replica

	logins    logins.Log
	synchrony synchrony
	heart     *lag.Heart
	stream    lag.Stream
	observer  *ages.Observer
	stalls    measurement.Stalls
	meter     load.Meter
	demand    *float64
	ledger    *delivered.Ledger
	inherited inheritance
	steering  steering
	promises  promises
	reporting reporting
}

var errNoSurveyYet = errors.New("no survey has been made yet")

func newMachine(s Settings, left Legacy, wall clock.Wall) *machine {
	known := left.State.Primary
	if !topology.IsSameCluster(known, s.Listed) {
		known = inputs.Primary{}
	}
	known.Configured = s.Listed
	random := s.newRandom()
	m := &machine{
		Settings: s, wall: wall, limits: Advice{}.limits(s.WarmUp()), surveyErr: errNoSurveyYet,
		roster: topology.NewRoster(left.State.Nodes, known), primary: newPrimary(),
		heart: lag.NewHeart(s.Timing, random), meter: load.Meter{Period: 2 * s.WarmUp()}, ledger: delivered.NewLedger(left.Book),
	}
	m.observer = ages.NewObserver(m.heart, random)
	m.steering = steering{sight: board.Sight{Vision: board.Looking}, surveyBegan: clock.LongAgo}
	m.inherit(left)
	return m
}

// step is the machine's one transition. The commands are valid until the next.
func (m *machine) step(e event, now clock.Instant) []command {
	m.commands = m.commands[:0]
	m.noteStep(now)
	switch e := e.(type) {
	case started:
		m.ask(listSeeds{remembered: m.roster.Remembered()})
	case Advice:
		m.news = m.news || e.Term != m.advice.Term
		m.advice, m.limits = e, e.limits(m.WarmUp())
		m.steering.moved = true
		m.promises.follow(e)
		m.followSetting(now)
		m.judgeAll(now)
	case seedsListed:
		m.onSeeds(e, now)
	case inspected:
		m.steering.hear(e.Err, now)
		m.answered = m.answered || e.Err == nil // the survey may not be waiting for it, or may take seconds yet
		if awaited, further := m.roster.Hear(topology.Answer(e), now); awaited {
			m.goOnWithSurvey(further, now)
		}
	case renewed:
		m.onRenewed(e, now)
	case written:
		m.onWritten(lag.Written(e), now)
	case polled:
		m.steering.hear(e.Err, now)
		m.onPolled(lag.Polled(e), now)
	case acknowledged:
		m.onAcknowledged(e, now)
	case wereRead:
		m.observer.Answered(e, len(m.counted())+1)
		m.planRead(now)
	}
	m.steer(now)
	if m.steering.sight.Vision != board.Looking && !m.withoutRounds {
		m.promise(now)
	}
	return m.commands
}

func (m *machine) ask(c command) { m.commands = append(m.commands, c) }

// planWrite asks for the next heartbeat, no sooner than a moment, if there is a primary to take it.
func (m *machine) planWrite(earliest clock.Instant) {
	if m.surveyErr != nil {
		return
	}
	if w, ok := m.heart.Next(m.cluster.Primary.Address, m.roster.Primary().Partner, earliest, m.wall); ok {
		m.ask(write(w))
	}
}

func (m *machine) onWritten(e lag.Written, now clock.Instant) {
	const loginsTake = 50 * time.Millisecond
	next := now
	e.Jostled = !m.roster.Complete() || e.Woke.Sub(m.surveyed) < loginsTake
	if m.heart.Written(e, m.cluster.Primary.Address) {
		m.steering.noteBeat(e.Woke, now)
		for _, r := range m.replicas {
			r.expectBeat()
			m.planPoll(r, now)
		}
	} else if e.Err != nil && !e.Abandoned {
		m.steering.refused = m.steering.refused || e.Woke >= m.steering.resumed
		m.judgeAll(now)
		next = now.Add(m.SurveyEvery() / 2)
	}
	m.planWrite(next)
}

// planPoll passes over a server that has never said who it is. It may be another cluster's, so its answer would mean nothing.
func (m *machine) planPoll(r *replica, now clock.Instant) {
	if s := m.roster.Server(r.address); s == nil || s.Identity == "" {
		return
	}
	if p, ok := r.follower.NextPoll(r.watch(m.limits), now); ok {
		m.ask(poll(p))
	}
}

func (m *machine) onPolled(e lag.Polled, now clock.Instant) {
	m.heart.NoteWaking(e.Overslept, e.Sent)
	r := m.replica(e.Address)
	if r == nil {
		if m.cluster.Primary != nil && e.Address == m.cluster.Primary.Address {
			m.heart.Sought(e, now)
		}
		return
	}
	m.logins.Met(r.address, e.Fault, now)
	if e.Err == nil && !r.follower.Answers() && m.logins.AnswersAgain(r.address) {
		m.ask(renew{r.address})
	}
	r.follower.Polled(e, now)
	if e.Err == nil && e.Position == 0 && m.surveyErr == nil {
		if p, ok := m.heart.Seek(m.cluster.Primary.Address, now); ok {
			m.ask(poll(p))
		}
	}
	m.judge(r, m.shardFacts(now), now)
	m.planPoll(r, now)
}

func (m *machine) onRenewed(e renewed, now clock.Instant) {
	if m.logins.Hear(logins.Attempt(e)) {
		m.reporting.logins = append(m.reporting.logins, Login{e.Address, e.Err})
		m.news = true
		m.judgePrimary(now)
		m.judgeAll(now)
	}
}

func (m *machine) planRead(now clock.Instant) {
	if !m.beating(now) || !m.heart.Even() {
		return
	}
	addresses := []string{m.cluster.Primary.Address}
	for _, r := range m.counted() {
		// Until every server holds one of this probe's heartbeats, a read's age is a guess.
		if !r.follower.Progress().Proven || !r.follower.Answers() {
			return
		}
		addresses = append(addresses, r.address)
	}
	readSize := max(m.advice.readSizeInUse(m.FollowsAdvice), m.advice.Recommendation.ReadSize)
	if read, ok := m.observer.Next(addresses, readSize, now); ok {
		m.ask(readTogether(read))
	}
}

// failure returns why the shard cannot be measured now.
func (m *machine) failure(now clock.Instant) error {
	switch err := m.heart.Failure(now); {
	case m.surveyErr != nil:
		return m.surveyErr
	case err != nil:
		return fmt.Errorf("cannot write the heartbeat to the primary at %s: %w", m.cluster.Primary.Address, err)
	}
	return m.cluster.Unfound
}

func (m *machine) beating(now clock.Instant) bool { return m.surveyErr == nil && m.heart.Beating(now) }

// replica returns nil for an address that is not one's.
func (m *machine) replica(address string) *replica {
	if i, found := slices.BinarySearchFunc(m.replicas, address, func(r *replica, address string) int { return strings.Compare(r.address, address) }); found {
		return m.replicas[i]
	}
	return nil
}

// counted returns the replicas that a read of several servers would meet, and whose lag is known.
func (m *machine) counted() []*replica {
	return slices.DeleteFunc(slices.Clone(m.replicas), func(r *replica) bool { return !r.standing.Watched() || m.roster.Drained(r.address) })
}
