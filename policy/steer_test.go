package policy

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

// planned returns the advice for a primary p and some probed replicas, as routeLine takes them.
func planned(t *testing.T, spec, replicas string) *player {
	p := &player{t: t, in: Inputs{Spec: mustSpec(t, spec)}}
	routeLine(p, epoch, strings.Fields(replicas))
	var keepUp []string
	for word := range strings.FieldsSeq(replicas) {
		keepUp = append(keepUp, word[:1]+"=1")
	}
	liveLine(p, Met, keepUp)
	p.decide(epoch)
	p.state = restarted(t, p.state)
	return p
}

func describeLists(r *Routing) string {
	var weighted, backup, lastResort []string
	for _, s := range r.Servers {
		weighted = append(weighted, fmt.Sprint(s.Weight))
		if s.Backup {
			backup = append(backup, s.Name)
		}
		if s.LastResort {
			lastResort = append(lastResort, s.Name)
		}
	}
	return fmt.Sprint(weighted, backup, lastResort)
}

func TestAPlanGivesTheWeightsThatTheNextAdviceWill(t *testing.T) {
	for _, c := range []struct{ live, drained, want string }{
		{"a=1 b=1 c=1", "", "[0 100 100 35] [p] [p a b c]"},
		{"a=300 b=1 c=1", "", "[0 0 100 17] [p] [p a b c]"},
		{"a=behind b=behind c=1", "", "[100 0 0 18] [p] [p a b c]"},
		{"a=unavailable b=behind c=1", "p", "[0 0 0 100] [c] [b c]"},
		{"a=unavailable b=1 c=1", "p b c", "[0 100 0 0] [] [a]"},
		{"a=1 b=1 c=1", "p a b c", "[0 0 0 0] [] []"},
	} {
		p := planned(t, "target: {mean_lag: 50ms}", "a=1 b=1 c=300")
		liveLine(p, Met, strings.Fields(c.live))
		p.in.Drained = strings.Fields(c.drained)
		if got := describeLists(Steer(p.state.Recommendation.Routing, nil, p.in, nil)); got != c.want {
			t.Errorf("%s with %q drained: the plan gives %s, want %s", c.live, c.drained, got, c.want)
		}
		p.decide(epoch)
		if got := describeLists(p.state.Recommendation.Routing); got != c.want {
			t.Errorf("%s with %q drained: the advice gives %s, want %s", c.live, c.drained, got, c.want)
		}
	}
}

func TestOneBalancersTroubleMovesOnlyItsOwnReads(t *testing.T) {
	p := planned(t, "target: {mean_lag: 50ms}", "a=1 b=1")
	p.in.Balancers = []Balancer{{Unreachable: []string{"a", "b"}}}
	p.decide(epoch)
	advice := p.state.Recommendation.Routing
	if got := describeLists(advice); got != "[0 100 100] [p] [p a b]" || !advice.Servers[1].Unreachable || len(advice.Warnings) != 2 {
		t.Errorf("for every other balancer: %s, %q", got, advice.Warnings)
	}
	if got := describeLists(Steer(advice, nil, Inputs{}, []string{"a", "b"})); got != "[100 0 0] [p] [p a b]" {
		t.Errorf("for that balancer: %s", got)
	}
}

func TestAdviceOfAnEarlierReleaseSteersAsItSays(t *testing.T) {
	rec, err := ParseRecommendation(`{"version":1,"status":"waiting","routing":{"status":"ok","servers":[
{"name":"p","primary":true,"state":"unavailable","reason":"is kept out of reads"},{"name":"a","state":"serving","share":0.8,"weight":100},
{"name":"b","state":"serving","share":0.2,"weight":25,"ejections":2,"returns_at":"2026-01-01T00:00:00Z"},{"name":"c","state":"unavailable","reason":"has left the cluster"}]}}`)
	if err != nil {
		t.Fatal(err)
	}
	if s := rec.Routing.Servers; s[2].Ejections != 2 || !s[2].ReturnsAt.Equal(epoch) || s[0].Cause != "excluded" || s[3].Cause != "left" {
		t.Errorf("it reads as %+v", s)
	}
	if got := describeLists(Steer(rec.Routing, nil, Inputs{}, nil)); got != "[0 100 25 0] [a b] [a b]" {
		t.Errorf("got %s", got)
	}
}

func TestASpoiltPlanIsDropped(t *testing.T) {
	rec := planned(t, "target: {mean_lag: 50ms}", "a=1").state.Recommendation
	rec.Routing.Plan = json.RawMessage(`{"primary_cap":-1}`)
	if got := restarted(t, State{Recommendation: rec}).Recommendation.Routing; got.Plan != nil || !got.HasWeights() {
		t.Errorf("got %+v", got)
	}
}
