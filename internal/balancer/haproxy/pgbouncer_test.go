package haproxy_test

import (
	"os/exec"
	"testing"

	"github.com/freshd/freshd/internal/testbed"
	"github.com/freshd/freshd/internal/testbed/daemontest"
)

func TestThePrintedPgBouncerReachesAServerThatDemandsTLS(t *testing.T) {
	t.Parallel()
	store, pool := testbed.NewPostgres(t), testbed.Address(t)
	store.RequireTLS(store.Nodes()[0])
	testbed.StartPgBouncer(t, pool, func(users string) string {
		return testbed.Printed(t, exec.Command(daemontest.Program(t), "pgbouncer", "--listen", pool, "--haproxy", store.Nodes()[0].Address, "--auth-file", users))
	})
	_, err := testbed.Spread(t.Context(), store, pool, 1)
	testbed.Check(t, err)
}
