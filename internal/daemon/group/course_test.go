package group

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestOnlyEveryPeersWordFoundsAGroup(t *testing.T) {
	peers := []string{"a:1", "b:1", "c:1"}
	empty, silent := answer{status: status{Empty: true, Peers: peers}}, answer{err: errors.New("refused")}
	holder, working := answer{status: status{Cluster: 7}}, answer{status: status{Cluster: 7, Quorum: true}}
	for want, c := range map[string]struct {
		own     string
		answers []answer
	}{
		"{true [] }":                    {"a:1", []answer{empty, empty}},
		"a:1 is about to start":         {"b:1", []answer{empty, empty}},
		"no answer from c:1 (refused)":  {"a:1", []answer{empty, silent}},
		"group at c:1 has no quorum":    {"a:1", []answer{empty, holder}},
		"group at b:1 has no quorum":    {"a:1", []answer{{}, empty}}, // it has yet to start its etcd
		"{false [c:1] }":                {"a:1", []answer{silent, working}},
		"peers is not the same at b:1}": {"a:1", []answer{{status: status{Empty: true, Peers: peers[:2]}}, empty}},
	} {
		o := Options{Peers: peers, Listen: c.own}
		for i, peer := range o.others() {
			c.answers[i].peer = peer
		}
		if got := fmt.Sprint(chooseCourse(o, c.answers)); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
