package probe

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/freshd/freshd/internal/history"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/source"
	"github.com/freshd/freshd/policy"
	"github.com/freshd/freshd/watch"
)

// Why a shard has no measurement to go by. Each goes on from "the source".
const (
	isMeasuring = "is measuring"
	isFailing   = "is failing, as its warning says"
	cannotWrite = "has not been able to write to a primary for 10s"
	cannotTime  = "is measuring, but has too few heartbeats that it could time"
)

// The history is written this often, and sooner for an event or a change of outcome.
const (
	historyEvery       = history.WriteEvery
	urgentHistoryEvery = 2 * time.Second
)

// reporting is what the machine remembers of its own reports.
type reporting struct {
	steady source.SteadyMeasurement
	// tried is when a measurement was last tried, and usable whether that succeeded.
	tried  clock.Instant
	usable bool
	// made is when one last did, and described the servers' states in it.
	made      clock.Instant
	described []policy.LiveServer
	// history holds the values of the history's keys, as of historyAt.
	history   map[string]string
	historyAt clock.Instant
	// members keeps the names of servers that their manager has dropped.
	members map[string]string
}

func (r *reporting) noteMember(address, name string) {
	if r.members == nil || len(r.members) > 2*maxServers {
		r.members = map[string]string{}
	}
	if name != "" {
		r.members[address] = name
	}
}

// storage is what a report needs to know of where it goes.
type storage struct {
	// believed is true while the shard has a stored measurement that still counts.
	believed    bool
	maxInputAge time.Duration
	// eager asks for every measurement.
	eager bool
}

// report turns what the machine knows into a shard's inputs, and returns what it has tallied since the last.
func (m *machine) report(shard string, to storage, now clock.Instant) (source.Report, history.Tally) {
	m.judgeAll(now) // so that replicas which warmed up together are advised together
	m.news = false
	for address, name := range m.roster.seeds.Members {
		m.reporting.noteMember(address, name)
	}
	report := source.Report{Shard: shard, Values: map[string]string{}, Failure: m.failure(now), Live: m.live(now), Primary: m.roster.primary}
	if shard != m.Shard {
		report.PartOf = m.Shard
	}
	if m.cluster.primary != nil {
		report.Nodes = m.cluster.addresses()
	}
	if report.Failure == nil {
		m.describe(&report, now)
		// Advice that is only being tried out is not one that reads could follow.
		if !to.eager {
			report.Warnings = append(report.Warnings, m.strayWarnings(now)...)
		}
	}
	r := &m.reporting
	if report.Live != nil && m.remeasure(report, to, now) || r.usable {
		report.Values[watch.Measured] = r.steady.Document
	}
	report.Unmeasured = m.whyUnmeasured(report.Failure, to, now)
	if report.Unmeasured == cannotWrite {
		r.usable = false
	}
	report.History = m.historyKeys(now)
	entered := m.ledger.entered
	m.ledger.entered = history.Tally{}
	return report, entered
}

// describe fills in what a survey found.
func (m *machine) describe(report *source.Report, now clock.Instant) {
	count := 1
	for _, r := range m.replicas {
		neverAnswered := r.contact.state == failing && r.freshness.state == warming
		count += one(r.contact.state != unavailable && !neverAnswered && !m.drained(r.address))
	}
	report.Warnings, report.Values[watch.Replicas] = m.warnings(now), strconv.Itoa(count)
	switch _, why := m.countable(); {
	case !m.Demand:
	case why != "":
		report.Absent = []string{watch.Demand}
		report.Warnings = append(report.Warnings, "Demand cannot be measured: "+why+", or set demand: false.")
	case m.demand != nil:
		report.Values[watch.Demand] = source.FormatDemand(math.Round(*m.demand))
		if m.advice.inUse == 0 && m.advice.fanOutMatters {
			report.Warnings = append(report.Warnings, "Demand is counted as if each read asked one replica. If clients fan out, write the applied key or set clients_follow_advice.")
		}
	}
}

// remeasure makes a measurement if one is due, or a server has changed state. It reports whether it did.
func (m *machine) remeasure(report source.Report, to storage, now clock.Instant) bool {
	r, servers := &m.reporting, report.Live.Servers
	every := min(10*time.Second, m.window/4)
	if to.maxInputAge > 0 {
		every = min(every, to.maxInputAge/4)
	}
	changed := !slices.EqualFunc(servers, r.described, func(a, b policy.LiveServer) bool {
		return a.Name == b.Name && a.State == b.State && a.Primary == b.Primary
	})
	lacksDelays := slices.ContainsFunc(m.replicas, func(r *replica) bool { return r.freshness.state == current && r.delays == nil })
	if lacksDelays {
		every = min(every, m.surveyEvery())
	}
	if report.Failure != nil || !changed && r.usable && now.Sub(r.tried) < every && !to.eager {
		return false
	}
	r.tried = now
	measured, ok := m.measure(servers, now)
	if ok {
		if changed || !r.usable || to.eager {
			r.steady = source.SteadyMeasurement{}
		}
		r.steady.Offer(m.document(measured), sumUp(measured), to.maxInputAge, m.wall(now))
		r.described, r.made = servers, now
	}
	r.usable = ok
	return ok
}

func (m *machine) whyUnmeasured(failure error, to storage, now clock.Instant) string {
	r := &m.reporting
	long := now.Sub(max(m.writer.succeeded, m.began)) >= unmeasuredAfter
	inheritedTooOld := to.maxInputAge > 0 && !m.inherited.at.IsZero() && m.wall(now).Sub(m.inherited.at) > to.maxInputAge
	switch {
	case failure != nil && long && m.cluster.primary != nil:
		return cannotWrite
	case failure != nil && (long || !to.believed || failure == m.cluster.unfound): //nolint:errorlint // it is never wrapped
		return isFailing
	case failure != nil || r.usable:
		return ""
	case now.Sub(max(m.began.Add(m.warmUp()), r.made)) >= unmeasuredAfter:
		return cannotTime
	case !to.believed || r.steady.Document == "" && inheritedTooOld:
		return isMeasuring
	}
	return ""
}

// historyKeys returns the values of the history's keys, which change only when a write is due.
func (m *machine) historyKeys(now clock.Instant) map[string]string {
	r, waited := &m.reporting, now.Sub(m.reporting.historyAt)
	if waited >= historyEvery || m.ledger.urgent && waited >= urgentHistoryEvery {
		older, recent := m.ledger.book.Encode(m.wall(now))
		r.history = map[string]string{history.Older: older, history.Recent: recent}
		r.historyAt, m.ledger.urgent = now, false
	}
	return r.history
}
