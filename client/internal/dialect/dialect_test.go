package dialect

import (
	"fmt"
	"testing"
)

func TestParse(t *testing.T) {
	// Each wants Primary, History, Own, Has and Shows. The replica is taken to follow "aa", or the server 5.
	for name, c := range map[string]struct {
		dialect             Dialect
		text, history, want string
	}{
		"a primary":                {Postgres, "primary 1/A 00000002", "", "{true 00000002 [{0 4294967306}] [] []}"},
		"a standby at rest":        {Postgres, "standby 0/10 0/10", "", "{false  [] [{0 16}] [{0 16}]}"},
		"one that may be applying": {Postgres, "standby 0/10 0/30", "", "{false  [] [{0 16}] [{0 17}]}"},
		"one that reads archives":  {Postgres, "standby 0/10 ", "", "{false  [] [{0 16}] [{0 17}]}"},
		"one that has no position": {Postgres, "standby  ", "", "{false  [] [] []}"},

		"MySQL's primary":       {MySQL, "0|mysql|aa|aa:10#7|aa:1-9,\nbb:1-99", "", "{true aa [{0 10}] [] []}"},
		"one just promoted":     {MySQL, "0|mysql|cc||aa:1-9", "", "{true cc [] [] []}"},
		"one without GTIDs":     {MySQL, "0|mysql|aa||", "aa", "{true aa [] [] []}"},
		"a replica":             {MySQL, "1|mysql|bb|aa:10#7:11#8|aa:1-9", "aa", "{false bb [] [{0 9}] [{0 11}]}"},
		"one with a gap":        {MySQL, "1|mysql|bb||aa:1-5:7-9", "aa", "{false bb [] [{0 5}] [{0 9}]}"},
		"one with a tag":        {MySQL, "1|mysql|bb||aa:1-5:batch:6-900", "aa", "{false bb [] [{0 5}] [{0 5}]}"},
		"one of another source": {MySQL, "1|mysql|bb||cc:1-5", "aa", "{false bb [] [] []}"},

		"MariaDB's primary":     {MySQL, "OFF|mariadb|5|0-5-20|0-4-12,3-4-2", "", "{true 5 [{0 20} {3 2}] [{0 12} {3 2}] [{0 20} {3 2}]}"},
		"a replica that logs":   {MySQL, "1|mariadb|6|0-5-21|0-5-20", "5", "{false 6 [{0 21}] [{0 20}] [{0 21}]}"},
		"one with its own rows": {MySQL, "1|mariadb|6|0-6-99|0-5-20", "5", "{false 6 [{0 99}] [{0 20}] [{0 20}]}"},
		"some other server":     {MySQL, "0", "5", "{false  [] [] []}"},
	} {
		if got := fmt.Sprint(c.dialect.Parse(c.text, c.history)); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
