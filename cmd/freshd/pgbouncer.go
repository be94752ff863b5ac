package main

import (
	"github.com/spf13/cobra"

	"github.com/freshd/freshd/internal/balancer/haproxy"
)

type pgbouncerResult struct {
	Config string `json:"config"`
}

func newPgBouncer() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pgbouncer",
		Short: "Print a PgBouncer configuration through which pooled reads follow the weights",
		Long: `An application that keeps its connections follows neither weights nor pauses. Put this PgBouncer
between it and HAProxy: it lends a server for one transaction, and replaces its own connections often.`,
		Example: "  freshd pgbouncer --listen 127.0.0.1:6433 --haproxy 127.0.0.1:6432 > pgbouncer.ini",
		Args:    noArguments,
	}
	var pool haproxy.PgBouncer
	cmd.Flags().StringVar(&pool.Listen, "listen", "", "`address` at which PgBouncer takes the application's reads")
	cmd.Flags().StringVar(&pool.HAProxy, "haproxy", "", "`address` at which HAProxy takes them: its --bind")
	cmd.Flags().StringVar(&pool.AuthFile, "auth-file", "/etc/pgbouncer/userlist.txt", "`file` of PgBouncer's users and passwords")
	require(cmd, "listen", "haproxy")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		printed, err := pool.Write()
		if err != nil {
			return err
		}
		return emit(cmd, pgbouncerResult{printed}, func(s *sheet) { s.out.WriteString(printed) })
	}
	return cmd
}
