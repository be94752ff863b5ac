package shard

import (
	"errors"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/observe/lag"
	"github.com/freshd/freshd/internal/steer/standing"
	"github.com/freshd/freshd/policy"
)

// Why a shard has no measurement to go by. Each goes on from "the source".
const (
	IsMeasuring = "is measuring"
	IsFailing   = "is failing, as its warning says"
	cannotWrite = "has not been able to write to a primary for 10s"
	cannotTime  = "is measuring, but has too few heartbeats that it could time"
)

// urgentHistoryEvery is how often the history may be written for an event or a change of outcome.
const urgentHistoryEvery = 2 * time.Second

// Storage is what a report needs to know of where it goes.
type Storage struct {
	MaxInputAge time.Duration
	// Probes counts those of the whole daemon.
	Probes int
	// Eager asks for every measurement, and says that no reads follow the advice.
	Eager bool
}

// crowd is from how many probes their own heartbeats may be what a daemon's CPU goes to.
// With fewer, slowing would mend nothing, and would delay every pause.
const crowd = 10

// Report is what a shard has for the slow loop.
type Report struct {
	// Failure is why the cluster cannot be measured now, and Unmeasured why there is no measurement to go by.
	Failure    error
	Unmeasured string
	Warnings   []string
	Live       *policy.Live
	// Nodes and Primary are for the next probe to start from.
	Nodes   []string
	Primary inputs.Primary
	// Replicas is 0, Measured empty and Demand nil where they are not known. Uncountable is true if the demand cannot be.
	Replicas    int
	Measured    string
	Demand      *float64
	Uncountable bool
	// History holds the values of the history's keys, and Tallied what has been added to it since the last report.
	History map[string]string
	Tallied history.Tally
}

// reporting is what the machine remembers of its own reports.
type reporting struct {
	live   *policy.Live
	steady inputs.SteadyMeasurement
	// tried is when a measurement was last tried, and usable whether that succeeded.
	tried  clock.Instant
	usable bool
	// made is when one last did, and described the servers' states in it.
	made      clock.Instant
	described []policy.LiveServer
	// history holds the values of the history's keys, as of historyAt.
	history   map[string]string
	historyAt clock.Instant
}

func (m *machine) report(to Storage, now clock.Instant) Report {
	m.judgeAll(now) // so that replicas which warmed up together are advised together
	m.news, m.crowded = false, to.Probes >= crowd
	r := &m.reporting
	believed := r.usable || m.advice.Believed
	r.live = steadied(m.live(now), r.live, m.wall.Time(now))
	report := Report{Failure: m.failure(now), Live: r.live, Primary: m.roster.Primary(), Tallied: m.ledger.TakeEntered()}
	if m.cluster.Primary != nil {
		report.Nodes = m.cluster.Addresses()
	}
	if report.Failure == nil {
		m.describe(&report, to, now)
	}
	if report.Live != nil && report.Failure == nil {
		m.remeasure(report.Live.Servers, to, now)
	}
	if r.usable {
		report.Measured = r.steady.Document
	}
	report.Unmeasured = m.whyUnmeasured(report.Failure, believed, to, now)
	if report.Unmeasured == cannotWrite {
		r.usable = false
	}
	if waited := now.Sub(r.historyAt); waited >= history.WriteEvery || m.ledger.Urgent() && waited >= urgentHistoryEvery {
		older, recent := m.ledger.TakeBook().Encode(m.wall.Time(now))
		r.history, r.historyAt = map[string]string{history.Older: older, history.Recent: recent}, now
	}
	report.History = r.history
	return report
}

// describe fills in what a survey found.
func (m *machine) describe(report *Report, to Storage, now clock.Instant) {
	report.Replicas, report.Warnings = 1, m.warnings(now)
	for _, r := range m.replicas {
		neverAnswered := r.standing.State == standing.Warming && r.standing.Watched() && !r.follower.Answers()
		if r.standing.State != standing.Unavailable && !neverAnswered && !m.roster.Drained(r.address) {
			report.Replicas++
		}
	}
	switch _, why := m.countable(); {
	case !m.Demand:
	case why != "":
		report.Uncountable = true
		report.Warnings = append(report.Warnings, "Demand cannot be measured: "+why+", or set demand: false.")
	case m.demand != nil:
		report.Demand = m.demand
		if m.advice.readSizeInUse(m.FollowsAdvice) == 0 && m.advice.fanOutMatters() {
			report.Warnings = append(report.Warnings, "Demand is counted as if each read asked one replica. If clients fan out, write the applied key or set clients_follow_advice.")
		}
	}
	if !to.Eager && m.advice.byWeights() {
		report.Warnings = append(report.Warnings, m.habitWarnings(now)...)
	}
}

func (m *machine) whyUnmeasured(failure error, believed bool, to Storage, now clock.Instant) string {
	r, inheritedAt := &m.reporting, m.inherited.measuredAt
	long := now.Sub(max(m.heart.Succeeded(), m.began)) >= lag.UnmeasuredAfter
	inheritedTooOld := to.MaxInputAge > 0 && !inheritedAt.IsZero() && m.wall.Time(now).Sub(inheritedAt) > to.MaxInputAge
	switch {
	case failure != nil && long && m.cluster.Primary != nil:
		return cannotWrite
	case failure != nil && (long || !believed || errors.Is(failure, m.cluster.Unfound)):
		return IsFailing
	case failure != nil || r.usable:
		return ""
	case now.Sub(max(m.began.Add(m.WarmUp()), r.made)) >= lag.UnmeasuredAfter:
		return cannotTime
	case !believed || r.steady.Document == "" && inheritedTooOld:
		return IsMeasuring
	}
	return ""
}
