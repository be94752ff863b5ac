package wording

import (
	"cmp"
	"slices"
	"strings"

	"github.com/freshd/freshd/internal/duty"
	"github.com/freshd/freshd/internal/parse/text"
)

// DaemonColumns heads the rows of Daemons.
var DaemonColumns = []string{"daemon", "health", "role", "address", "version", "probes"}

// Daemons returns a row for each. A lone daemon needs no table, and has none.
func Daemons(all []duty.Summary) (rows [][]string) {
	if len(all) < 2 {
		return nil
	}
	for _, d := range all {
		role := "standby"
		switch {
		case d.Active:
			role = "active"
		case d.Health == duty.Down:
			role = "-"
		}
		rows = append(rows, []string{d.Name, string(d.Health), role, cmp.Or(d.Listen, "-"), cmp.Or(d.Version, "-"), probesOf(d)})
	}
	return rows
}

func probesOf(d duty.Summary) string {
	switch {
	case d.Health == duty.Unknown:
		return "it does not say, as in an earlier release"
	case len(d.Probes) == 0:
		return "-"
	case len(d.Blind) > 0:
		return some(d.Probes) + "; it cannot reach " + some(d.Blind)
	}
	return some(d.Probes)
}

func some(shards []string) string {
	const most = 5
	if len(shards) <= most {
		return strings.Join(shards, ", ")
	}
	return strings.Join(shards[:most], ", ") + " and " + text.Grouped(len(shards)-most) + " more"
}

// Probers names some daemons, each with the address at which it is asked.
func Probers(probers duty.Roll) string {
	var names []string
	for _, d := range probers {
		names = append(names, d.Name+" ("+d.Listen+")")
	}
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(names))), ", ")
}
