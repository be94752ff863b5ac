package postgres

import (
	"fmt"
	"testing"
)

func TestEveryFormOfTheListOfStandbysIsRead(t *testing.T) {
	for setting, want := range map[string]string{
		``:                               `0 false []`,
		`a`:                              `1 false ["a"]`,
		`a, B`:                           `1 false ["a" "B"]`,
		`*`:                              `1 false ["*"]`,
		`2 (a,b,c)`:                      `2 false ["a" "b" "c"]`,
		`first 2("pg-1", "a ""b"", c")`:  `2 false ["pg-1" "a \"b\", c"]`,
		` Any 1 (*) `:                    `1 true ["*"]`,
		`ANY 2 ("any", cluster_1, "(x")`: `2 true ["any" "cluster_1" "(x"]`,
	} {
		if s := (answer{standbyNames: setting}).synchrony(); fmt.Sprintf("%d %v %q", s.Count, s.Quorum, s.Listed) != want {
			t.Errorf("%s gave %+v, want %s", setting, s, want)
		}
	}
}
