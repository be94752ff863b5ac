package testbed

import (
	"context"
	"database/sql"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
)

// MariaDB is a Store of MariaDB or MySQL servers with row-based replication.
type MariaDB struct {
	nodes
	dialect
	account account
	flags   []string
	pools   sync.Map // *Node to *sql.DB
}

// dialect is what differs between MariaDB and MySQL.
type dialect struct {
	program string
	options []string
	// Replica is the word for one in START, STOP and RESET.
	Replica string
	// grants are freshd's on *.*, and source lacks only a port.
	grants, source string
}

// NewMariaDB starts a primary. Every server gets the flags.
func NewMariaDB(t testing.TB, flags ...string) *MariaDB {
	a := newAccount(t)
	emptyMariaDB.copy(t, a, "empty", Need(t, "mariadb-install-db"), "--no-defaults", "--datadir="+filepath.Join(a.dir, "empty"), "--tmpdir="+a.dir,
		"--auth-root-authentication-method=normal", "--skip-test-db", "--skip-name-resolve", "--innodb-log-file-size=4M")
	return newPrimary(t, a, flags, dialect{
		program: Need(t, "mariadbd"), options: []string{"--log-slave-updates", "--binlog-format=ROW", "--innodb-log-file-size=4M"},
		Replica: "SLAVE", grants: "REPLICA MONITOR, REPLICATION MASTER ADMIN, PROCESS",
		source: "CHANGE MASTER TO MASTER_HOST='127.0.0.1', MASTER_USER='root', MASTER_USE_GTID=slave_pos, MASTER_CONNECT_RETRY=1, MASTER_PORT=",
	})
}

// NewMySQL is NewMariaDB with MySQL's own servers.
func NewMySQL(t testing.TB, flags ...string) *MariaDB {
	program, a := NeedIn(t, "MYSQL_BIN", "mysqld"), newAccount(t)
	// Each copy must make a UUID of its own.
	const initialise = `echo "CREATE USER root@'127.0.0.1'; GRANT ALL ON *.* TO root@'127.0.0.1' WITH GRANT OPTION;" | sed 's/; /;\n/' > init.sql &&
		"$1" --no-defaults --initialize-insecure --datadir="$PWD/empty" --tmpdir="$PWD" --init-file="$PWD/init.sql" \
		--innodb-use-native-aio=0 --innodb-redo-log-capacity=8M --innodb-flush-method=nosync --innodb-doublewrite=0 && rm empty/auto.cnf`
	emptyMySQL.copy(t, a, "empty", "sh", "-c", initialise, "sh", program)
	return newPrimary(t, a, flags, dialect{
		program: program, options: []string{
			"--mysqlx=OFF", "--gtid-mode=ON", "--enforce-gtid-consistency", "--sync-binlog=0", "--performance-schema=OFF",
			"--innodb-redo-log-capacity=8M", "--innodb-flush-method=nosync", "--innodb-doublewrite=0",
		},
		Replica: "REPLICA", grants: "REPLICATION CLIENT, REPLICATION SLAVE, PROCESS",
		source: "CHANGE REPLICATION SOURCE TO SOURCE_HOST='127.0.0.1', SOURCE_USER='root', SOURCE_AUTO_POSITION=1, SOURCE_SSL=1, SOURCE_CONNECT_RETRY=1, SOURCE_RETRY_COUNT=9999, SOURCE_PORT=",
	})
}

func newPrimary(t testing.TB, a account, flags []string, d dialect) *MariaDB {
	m := &MariaDB{nodes: nodes{t: t, halt: syscall.SIGKILL}, dialect: d, account: a, flags: flags}
	m.primary = m.Start()
	m.Exec(m.primary, "CREATE DATABASE freshd", "CREATE USER freshd IDENTIFIED BY '"+Password+"' WITH MAX_USER_CONNECTIONS 10", "CREATE USER haproxy",
		"GRANT SELECT, INSERT, UPDATE, CREATE ON freshd.* TO freshd", "GRANT "+d.grants+" ON *.* TO freshd",
		"CREATE DATABASE app", "CREATE USER app", "GRANT SELECT ON app.* TO app", "CREATE TABLE app.app (id INT PRIMARY KEY, value BIGINT)", "INSERT INTO app.app VALUES (1, 0)")
	return m
}

func openMariaDB(t testing.TB, user, address string) *sql.DB {
	c := mysql.NewConfig()
	c.Net, c.Addr, c.User, c.InterpolateParams, c.Logger = "tcp", address, user, true, &mysql.NopLogger{}
	connector, err := mysql.NewConnector(c)
	Check(t, err)
	return sql.OpenDB(connector)
}

// Start starts an empty server that replicates nothing.
func (m *MariaDB) Start(flags ...string) *Node {
	n := &Node{Address: Address(m.t)}
	port := Port(n.Address)
	dir := filepath.Join(m.account.dir, port)
	Run(m.t, m.account.command("cp", "-r", "empty", dir))
	n.Process = start(m.t, m.account.command(m.program, slices.Concat([]string{
		"--no-defaults", "--datadir=" + dir, "--tmpdir=" + dir, "--socket=" + dir + "/socket", "--bind-address=127.0.0.1", "--port=" + port, "--server-id=" + port,
		"--log-bin=log", "--report-host=127.0.0.1", "--skip-name-resolve", "--innodb-use-native-aio=0",
		"--innodb-buffer-pool-size=16M", "--innodb-flush-log-at-trx-commit=0",
	}, m.options, m.flags, flags)...), m.halt)
	db := openMariaDB(m.t, "root", n.Address)
	db.SetMaxIdleConns(16)
	m.t.Cleanup(func() { _ = db.Close() })
	m.pools.Store(n, db)
	Eventually(m.t, func() error { return db.PingContext(m.t.Context()) })
	m.all = append(m.all, n)
	return n
}

// DB returns a connection with every privilege.
func (m *MariaDB) DB(n *Node) *sql.DB {
	db, _ := m.pools.Load(n)
	return db.(*sql.DB)
}

// Exec runs statements with every privilege.
func (m *MariaDB) Exec(n *Node, statements ...string) {
	m.t.Helper()
	for _, statement := range statements {
		_, err := m.DB(n).ExecContext(m.t.Context(), statement)
		Check(m.t, err)
	}
}

// Kind implements Store.
func (*MariaDB) Kind() string { return "mysql" }

// URL implements Store.
func (m *MariaDB) URL() string {
	return "mysql://freshd:" + Password + "@" + m.all[0].Address + "/freshd"
}

// AddReplica implements Store.
func (m *MariaDB) AddReplica(delay Delay) *Node { return m.AddReplicaOf(m.primary, delay) }

// AddReplicaOf is AddReplica for any source.
func (m *MariaDB) AddReplicaOf(source *Node, delay Delay) *Node {
	n := m.Start("--read-only")
	n.Link = NewLink(m.t, source.Address, delay)
	m.SetSource(n, n.Link.Address)
	m.Exec(n, "START "+m.Replica)
	Eventually(m.t, func() error {
		_, err := m.Get(m.t.Context(), n)
		return err
	})
	return n
}

// SetSource says where a server is to replicate from, and does not start it.
func (m *MariaDB) SetSource(n *Node, address string) {
	m.Exec(n, m.source+Port(address))
}

// Promote implements Store.
func (m *MariaDB) Promote(n *Node) {
	m.Halt(m.primary)
	time.Sleep(time.Second) // for the links to drain, so that no replica is ahead of the new primary
	m.Detach(n)
	m.failOver(n)
}

// Detach implements Store.
func (m *MariaDB) Detach(n *Node) {
	m.Exec(n, "STOP "+m.Replica, "RESET "+m.Replica+" ALL", "SET GLOBAL read_only = 0")
}

// SetReadOnly implements Store.
func (m *MariaDB) SetReadOnly(readOnly bool) {
	m.Exec(m.primary, fmt.Sprint("SET GLOBAL read_only = ", readOnly))
}

// ShutOut implements Store.
func (m *MariaDB) ShutOut(n *Node) { m.ExecUnlogged(n, "DROP USER freshd") }

// ExecUnlogged is Exec with the binary log off.
func (m *MariaDB) ExecUnlogged(n *Node, statements ...string) {
	m.t.Helper()
	db := openMariaDB(m.t, "root", n.Address)
	defer db.Close()
	db.SetMaxOpenConns(1)
	for _, statement := range append([]string{"SET sql_log_bin = 0"}, statements...) {
		_, err := db.ExecContext(m.t.Context(), statement)
		Check(m.t, err)
	}
}

// SetPassword implements Store.
func (m *MariaDB) SetPassword(password string) {
	m.Exec(m.primary, "ALTER USER freshd IDENTIFIED BY '"+password+"'")
}

// EndSessions implements Store, on MariaDB alone.
func (m *MariaDB) EndSessions(n *Node) { m.Exec(n, "KILL USER freshd") }

// Put implements Store.
func (m *MariaDB) Put(ctx context.Context, n *Node, value int64) error {
	_, err := m.DB(n).ExecContext(ctx, "UPDATE app.app SET value = ?", value)
	return err
}

// Get implements Store.
func (m *MariaDB) Get(ctx context.Context, n *Node) (int64, error) { return getMariaDB(ctx, m.DB(n)) }

func getMariaDB(ctx context.Context, db *sql.DB) (value int64, err error) {
	err = db.QueryRowContext(ctx, "SELECT value FROM app.app").Scan(&value)
	return value, err
}

// Connect implements Store.
func (m *MariaDB) Connect(ctx context.Context, address string) (Session, error) {
	db := openMariaDB(m.t, "app", address)
	db.SetMaxOpenConns(1)
	s := Session{Close: func() { _ = db.Close() }, Get: func(ctx context.Context) (int64, error) { return getMariaDB(ctx, db) }}
	err := db.QueryRowContext(ctx, "SELECT @@port").Scan(&s.Port)
	if err != nil {
		s.Close()
	}
	return s, err
}
