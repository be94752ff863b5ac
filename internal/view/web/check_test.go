package web_test

import (
	"net/http"
	"testing"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

func TestCheckAnswersAsFrenoDoes(t *testing.T) {
	t.Parallel()
	etcd := testbed.Embedded(t)
	daemon := daemontest.Serve(t, "--endpoints", etcd.Address).Active()
	daemon.Await("/check/gh-ost/mysql/a", http.StatusNotFound, `"StatusCode":404`)
	daemon.Await("/check-read/app/mysql/a/1.5", http.StatusNotFound, `"StatusCode":404`)
	daemon.Await("/check-if-exists/gh-ost/mysql/a", http.StatusOK, `"StatusCode":200`)
	daemon.Await("/check-read-if-exists/app/mysql/a/1.5", http.StatusOK, `"StatusCode":200`)
	etcd.Set("shards/a/spec", testbed.PaperSpec)
	daemon.Await("/check-if-exists/gh-ost/mysql/a", http.StatusInternalServerError, "not known")
	// freno's clients may read the value alone, so it must promise nothing either.
	daemon.Await("/check-read-if-exists/app/mysql/a/1.5", http.StatusInternalServerError, "does not probe", `"Value":1000000000,`)
	daemon.Await("/api/v1/shards/a/horizon", http.StatusOK, `{"horizon_seconds":null,`)
	for seconds, cause := range map[string]string{"soon": "not a number", "NaN": "not a number", "2s": "not a number", "1e999": "not a number", "-1": "negative", "": "must end with", "1/2": "not a number", "1?wait=2": "needs a unit"} {
		daemon.Await("/check-read/app/mysql/a/"+seconds, http.StatusBadRequest, cause, `"Value":1000000000,`)
	}
	daemon.Await("/check/gh-ost/mysql/a", http.StatusInternalServerError, "not known", `"Value":1000000000,`)

	const usual = "delay: {kind: samples, seconds: [0.001]}"
	for _, c := range []struct {
		replicas string
		status   int
		body     string
	}{
		{"{name: a, " + usual + "}, {name: b, lag: 5s}", http.StatusOK, `{"StatusCode":200,"Message":"","Value":5,"Threshold":0.1}`},
		{"{name: a, lag: 800ms, " + usual + "}, {name: b, lag: 5s}, {name: c, " + usual + "}", http.StatusTooManyRequests, `2 of 3.","Value":5,"Threshold":0.1}`},
		{"{name: a, state: unavailable}", http.StatusInternalServerError, `"StatusCode":500`},
		{"{name: a, state: unavailable}, {name: b, lag: 5s}", http.StatusTooManyRequests, "1 of 1"},
		{"{name: a, state: warming}", http.StatusInternalServerError, `"StatusCode":500`},
	} {
		etcd.Set("shards/a/spec", "{target: {mean_lag: 50ms}, commit: {fixed: 1ms}, followers: stream, servers: [{name: p, primary: true}, "+c.replicas+"]}")
		daemon.Await("/check/any/thing/a", c.status, c.body)
		response, err := http.Head(daemon.URL + "/check/any/thing/a")
		testbed.Check(t, err)
		testbed.Check(t, response.Body.Close())
		if response.StatusCode != c.status {
			t.Errorf("%s: HEAD gave %d", c.replicas, response.StatusCode)
		}
	}
}
