package haproxy

import (
	"fmt"
	"net"
)

// PgBouncer describes a PgBouncer before HAProxy, through which an application that keeps its connections follows the weights.
type PgBouncer struct{ Listen, HAProxy, AuthFile string }

// Write returns its configuration.
func (p PgBouncer) Write() (string, error) {
	if err := checkAddress(p.Listen, true); err != nil {
		return "", fmt.Errorf("--listen: %w", err)
	}
	if err := checkAddress(p.HAProxy, false); err != nil {
		return "", fmt.Errorf("--haproxy: %w", err)
	}
	if !plainPath.MatchString(p.AuthFile) {
		return "", fmt.Errorf("--auth-file: %w", errPlainPath)
	}
	listenHost, listenPort, _ := net.SplitHostPort(p.Listen)
	if listenHost == "" {
		listenHost = "*"
	}
	host, port, _ := net.SplitHostPort(p.HAProxy)
	return fmt.Sprintf(`[databases]
* = host=%s port=%s

[pgbouncer]
listen_addr = %s
listen_port = %s
unix_socket_dir =
auth_type = scram-sha-256
; Give each user's SCRAM secret there. A plain password costs a fifth of the throughput. This prints the lines:
;   psql -Atc "SELECT format('\"%%s\" \"%%s\"', rolname, rolpassword) FROM pg_authid WHERE rolname = 'app'"
auth_file = %s
max_client_conn = 1000
; The JDBC driver sends this when it connects.
ignore_startup_parameters = extra_float_digits
; Before 1.20 the default is disable, which a server that demands TLS refuses. To check its certificate, use verify-ca and server_tls_ca_file.
server_tls_sslmode = prefer

; The application's connection is not tied to one server.
pool_mode = transaction
; Connections to the servers are used in turn, and replaced soon, so that they follow the weights and the pauses.
server_round_robin = 1
server_lifetime = 0.5
; After a failed login, the next may reach another server.
server_login_retry = 0.1
; A pool logs in to one server at a time, so one that is frozen holds up all the others for this long.
server_connect_timeout = 1
; Clients are refused if the pool is empty when a login fails.
min_pool_size = 5
; A request to cancel a query is a new connection, and seldom reaches the query's server. Set statement_timeout.
log_connections = 0
log_disconnections = 0
`, host, port, listenHost, listenPort, p.AuthFile), nil
}
