package mysql

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/url"
	"strings"
	"testing"

	"github.com/freshd/freshd/internal/store"
)

func TestTheCiphersOfMySQL57Connect(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	certificate, _ := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
	ours, theirs := net.Pipe()
	defer ours.Close()
	go func() {
		defer theirs.Close()
		_ = tls.Server(theirs, &tls.Config{ // the client reports a failure
			Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
			MaxVersion:   tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_256_CBC_SHA},
		}).Handshake()
	}()
	settings, _ := driverConfig(url.URL{Host: "db0:3306", Path: "freshd"})
	if err := tls.Client(ours, settings.TLS).Handshake(); err != nil {
		t.Error(err)
	}
}

func TestWhatMakesTheHeartbeatMisleadIsNamed(t *testing.T) {
	for _, c := range []struct{ variables, source, want string }{
		{"slave_parallel_threads=4 slave_skip_errors=OFF", "Using_Gtid=Slave_Pos", ""},
		{"slave_skip_errors=1062", "", "replica_skip_errors"},
		{"", "Replicate_Ignore_Domain_Ids=7", "replicate_ignore_domain_ids"},
		{"", "Replicate_Ignore_Table=app.sessions", "replicate_ignore_table, that leaves out some tables"},
		{"", "Replicate_Do_DB=app,freshd", "replicate_do_db, that leaves out some tables"},
		{"", "Replicate_Do_DB=app", "Before you lift the filter, copy freshd.freshd_heartbeat"},
		{"aurora_version=3.05.2", "", "Amazon Aurora"},
	} {
		variables := row{}
		for pair := range strings.FieldsSeq(c.variables) {
			name, value, _ := strings.Cut(pair, "=")
			variables[name] = value
		}
		survey, err := answers{variables: variables, sources: []row{rowOf(c.source)}}.survey("freshd")
		said := strings.Join(survey.Warnings, "")
		if err != nil {
			said = err.Error()
		}
		if !strings.Contains(said, c.want) || c.want == "" && said != "" {
			t.Errorf("%s %s gave %q", c.variables, c.source, said)
		}
	}
}

func TestASurveyAndAPollAgreeOnAReplicasOrder(t *testing.T) {
	for _, c := range []struct {
		variables, source string
		// polled is what a poll gives if its test, which names a setting, is true.
		surveyed, polled store.Order
		setting          string
	}{
		{"slave_parallel_threads=4", "Using_Gtid=Slave_Pos", store.ByStream, store.ByStream, "slave_parallel_threads"},
		{"slave_parallel_threads=0", "Using_Gtid=Slave_Pos", store.InOrder, store.ByStream, "slave_parallel_threads"},
		{"slave_parallel_threads=4", "Using_Gtid=No", store.InOrder, store.InOrder, "0"},
		{"slave_parallel_workers=4 slave_preserve_commit_order=OFF", "", store.AnyOrder, store.AnyOrder, "slave_preserve_commit_order"},
		{"slave_parallel_workers=4 slave_preserve_commit_order=ON replica_parallel_workers=4 replica_preserve_commit_order=ON", "", store.InOrder, store.AnyOrder, "replica_preserve_commit_order"},
	} {
		a := answers{variables: row{}, sources: []row{rowOf(c.source)}}
		for pair := range strings.FieldsSeq(c.variables) {
			name, value, _ := strings.Cut(pair, "=")
			a.variables[name] = value
		}
		if survey, _ := a.survey("freshd"); survey.Order != c.surveyed || a.ordering().loose != c.polled || !strings.Contains(a.ordering().test, c.setting) {
			t.Errorf("%s %s gave %v and %+v", c.variables, c.source, survey.Order, a.ordering())
		}
	}
}
