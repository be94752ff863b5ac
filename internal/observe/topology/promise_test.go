package topology

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/freshd/freshd/internal/inputs"
	"github.com/freshd/freshd/internal/observe/clock"
	"github.com/freshd/freshd/internal/store"
)

func TestWhenAnAddressIsTakenToBalance(t *testing.T) {
	// Each letter is the server that answers, a second after the last.
	for answers, want := range map[string]bool{
		"aaaa": false, "aabb": false, "abcd": false, "aba": true, "abcb": true, "abac": true,
		"aba" + strings.Repeat("a", 29): true, "aba" + strings.Repeat("a", 30): false, "aba" + strings.Repeat("a", 30) + "b": true,
		"a" + strings.Repeat("b", 601) + "a": false,
	} {
		var s Server
		for i, identity := range answers {
			s.hear(Answer{Survey: store.Survey{Identity: string(identity)}, Received: clock.Instant(time.Duration(i) * time.Second)})
		}
		if s.Balanced() != want {
			t.Errorf("%s: want %v", answers, want)
		}
	}
}

func TestWhoIsASecondWriter(t *testing.T) {
	primary := store.Survey{Identity: "p", Primary: true, Offers: []string{"p"}, Lineage: []string{"p"}, Downstream: 2}
	replicaOf := func(source, name string) store.Survey {
		return store.Survey{Identity: name, ReadOnly: true, Offers: []string{name}, Lineage: []string{source}, Source: source}
	}
	promoted := store.Survey{Identity: "b", Primary: true, Offers: []string{"b"}, Lineage: []string{"b"}}
	for name, c := range map[string]struct {
		change   func(p, b *store.Survey)
		excluded bool
		want     bool
	}{
		"a replica":                       {change: func(_, _ *store.Survey) {}},
		"one that could be written":       {change: func(_, b *store.Survey) { b.ReadOnly = false }},
		"one that is promoted":            {change: func(_, b *store.Survey) { *b = promoted }, want: true},
		"and excluded":                    {change: func(_, b *store.Survey) { *b = promoted }, excluded: true},
		"one that is detached, read-only": {change: func(_, b *store.Survey) { *b, b.ReadOnly = promoted, true }},
		"the primary by another address":  {change: func(p, b *store.Survey) { *b = *p }},
		"the passive half of a pair":      {change: func(p, _ *store.Survey) { *p, p.ReadOnly = replicaOf("b", "p"), false }},
		"a pair that are both active":     {change: func(p, b *store.Survey) { *p, p.ReadOnly, b.ReadOnly = replicaOf("b", "p"), false, false }, want: true},
	} {
		roster, p, b := NewRoster(nil, inputs.Primary{}), primary, replicaOf("p", "b")
		survey := func(now clock.Instant) Cluster {
			roster.Begin(store.Seeds{Addresses: []string{"p", "a", "b"}}, map[string]bool{"b": c.excluded}, now)
			for address, answer := range map[string]store.Survey{"p": p, "a": replicaOf("p", "a"), "b": b} {
				roster.Hear(Answer{Address: address, Survey: answer, Sent: now, Received: now}, now)
			}
			found, _, err := roster.Conclude(now)
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			return found
		}
		survey(1)
		c.change(&p, &b)
		found := survey(2)
		warned := slices.ContainsFunc(found.Warnings, func(warning string) bool { return strings.HasPrefix(warning, "Both p and b accept writes") })
		if slices.Equal(found.SecondWriters, []string{"b"}) != c.want || warned != c.want {
			t.Errorf("%s: got %q, with the warnings %q", name, found.SecondWriters, found.Warnings)
		}
	}
}
