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
		{"slave_parallel_threads=4 gtid_slave_pos=0-1-5,7-1-9", "Using_Gtid=Slave_Pos", "several GTID domains"},
		{"slave_parallel_threads=4 gtid_slave_pos=0-1-5", "Using_Gtid=Slave_Pos", ""},
		{"slave_parallel_threads=0 gtid_slave_pos=0-1-5,7-1-9", "Using_Gtid=Slave_Pos", ""},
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
