package docs_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"
	"golang.org/x/crypto/bcrypt"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

// site is what client/python/tests/real_site.py takes.
type site struct {
	Ports    map[string]string `json:"ports"`
	Freshd   map[string]string `json:"freshd"`
	Password string            `json:"password"`
}

// TestDjango has a daemon behind TLS and a login, after one that is dead.
func TestDjango(t *testing.T) {
	t.Parallel()
	const debian = "/usr/bin/python3" // the one for which Debian installs its packages
	testbed.NeedTo(t, exec.Command(debian, "-c", "import django, psycopg2"), "python3-django and python3-psycopg2")
	store, etcd, pki, agent := testbed.NewPostgres(t), testbed.Embedded(t), testbed.NewPKI(t), testbed.Address(t)
	replicas := []*testbed.Node{store.AddReplica(testbed.Constant(40 * time.Millisecond)), store.AddReplica(testbed.Constant(80 * time.Millisecond))}
	hash, err := bcrypt.GenerateFromPassword([]byte("p@ss"), bcrypt.MinCost)
	testbed.Check(t, err)
	d := daemontest.Serve(t, "--endpoints", etcd.Address, "--agent-listen", agent,
		"--config", daemontest.ConfigFile(t, daemontest.Routing+"\nsources: ["+testbed.Source(store, "orders", "")+"]"),
		"--web-config", daemontest.ConfigFile(t, fmt.Sprintf("tls_server_config: {cert_file: %s, key_file: %s}\nbasic_auth_users: {me: %s}", pki.Cert, pki.Key, hash)))
	etcd.AwaitReads("orders", replicas...)
	addresses := strings.NewReplacer("freshd0:9479", testbed.Address(t), "freshd1:9479", strings.TrimPrefix(d.URL, "http://"))
	settings := addresses.Replace(fenced.FindStringSubmatch(testbed.ReadFile(t, "django.md"))[2])

	run := func(t *testing.T, python string, s site) {
		s.Ports["default"], s.Freshd["CA_FILE"], s.Password = testbed.Port(store.Nodes()[0].Address), pki.Cert, testbed.Password
		s.Freshd["USER"], s.Freshd["PASSWORD"] = "me", "p@ss"
		given, err := json.Marshal(s)
		testbed.Check(t, err)
		cmd := exec.Command(python, "-B", "../client/python/tests/real_site.py", settings, string(given))
		cmd.Env = append(os.Environ(), "PYTHONPATH=../client/python/src")
		if seen := gjson.Parse(testbed.Printed(t, cmd)); seen.Get("old").Raw != "0" {
			t.Errorf("got %s; the writer must see no old read, where others do", seen)
		}
	}
	t.Run("Django 6, with an alias for each replica", func(t *testing.T) {
		ports := map[string]string{"a": testbed.Port(replicas[0].Address), "b": testbed.Port(replicas[1].Address)}
		run(t, testbed.NeedIn(t, "PYTHON_BIN", "python"), site{Ports: ports, Freshd: map[string]string{}})
	})
	t.Run("Debian's Django, behind a pool", func(t *testing.T) {
		freshd, balancer, pool := daemontest.Program(t), testbed.Address(t), testbed.Address(t)
		testbed.StartHAProxy(t, testbed.Printed(t, exec.Command(freshd, "haproxy", "orders", "--endpoints", etcd.Address, "--bind", balancer, "--agent", agent)), balancer)
		testbed.StartPgBouncer(t, pool, func(users string) string {
			return testbed.Run(t, exec.Command(freshd, "pgbouncer", "--listen", pool, "--haproxy", balancer, "--auth-file", users))
		})
		run(t, debian, site{Ports: map[string]string{"pool": testbed.Port(pool)}, Freshd: map[string]string{"BALANCER": "pool"}})
	})
}
