// Package certs makes and checks the certificates by which the daemons of a group know each other.
package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"
)

// The files in one host's folder, named as in a Kubernetes secret.
const (
	AuthorityFile = "ca.crt"
	CertFile      = "tls.crt"
	KeyFile       = "tls.key"
)

// AuthorityKeyFile lies beside the hosts' folders, and goes to no host.
const AuthorityKeyFile = "ca.key"

const (
	goodFor = 10 * 365 * 24 * time.Hour
	// backdated allows for a host whose clock is behind.
	backdated = 24 * time.Hour
)

// Host is one host's folder.
type Host struct {
	Name   string `json:"host"`
	Folder string `json:"folder"`
	// Made is false for one that was there already.
	Made bool `json:"made"`
}

// Make gives each host a folder under dir. It keeps the authority and the folders that are there.
func Make(dir string, names []string) ([]Host, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	authority, err := openAuthority(dir)
	if err != nil {
		return nil, err
	}
	var hosts []Host
	for _, name := range names {
		host := Host{Name: name, Folder: filepath.Join(dir, name)}
		host.Made = isAbsent(host.Folder)
		if host.Made {
			err = issue(host, authority)
		} else {
			err = Check(host.Folder, name)
		}
		if err != nil {
			return nil, err
		}
		hosts = append(hosts, host)
	}
	return hosts, nil
}

func isAbsent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func openAuthority(dir string) (tls.Certificate, error) {
	certPath, keyPath := filepath.Join(dir, AuthorityFile), filepath.Join(dir, AuthorityKeyFile)
	if isAbsent(certPath) && isAbsent(keyPath) {
		template := &x509.Certificate{
			Subject:               pkix.Name{CommonName: "freshd group"},
			NotAfter:              time.Now().Add(goodFor),
			IsCA:                  true,
			BasicConstraintsValid: true,
			MaxPathLenZero:        true,
			KeyUsage:              x509.KeyUsageCertSign,
		}
		if err := writePair(certPath, keyPath, template, nil); err != nil {
			return tls.Certificate{}, err
		}
	}
	authority, err := tls.LoadX509KeyPair(certPath, keyPath)
	if err != nil {
		return authority, fmt.Errorf("the authority in %s cannot sign: %w", dir, err)
	}
	return authority, nil
}

func issue(host Host, authority tls.Certificate) error {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "freshd peer"},
		NotAfter:    authority.Leaf.NotAfter,
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	if ip := net.ParseIP(host.Name); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{host.Name}
	}
	if err := os.Mkdir(host.Folder, 0o700); err != nil {
		return err
	}
	return errors.Join(
		writePEM(filepath.Join(host.Folder, AuthorityFile), "CERTIFICATE", authority.Leaf.Raw),
		writePair(filepath.Join(host.Folder, CertFile), filepath.Join(host.Folder, KeyFile), template, &authority),
	)
}

// writePair makes a key and its certificate. With no signer, that signs itself.
func writePair(certPath, keyPath string, template *x509.Certificate, signer *tls.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	if signer == nil {
		signer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore = time.Now().Add(-backdated)
	cert, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	if err != nil {
		return err
	}
	encoded, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return errors.Join(writePEM(keyPath, "PRIVATE KEY", encoded), writePEM(certPath, "CERTIFICATE", cert))
}

func writePEM(path, kind string, contents []byte) error {
	return os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: contents}), 0o600)
}

// Check returns why the other daemons would refuse a host that has a folder, or nil.
func Check(folder, host string) error {
	pair, err := tls.LoadX509KeyPair(filepath.Join(folder, CertFile), filepath.Join(folder, KeyFile))
	if err != nil {
		return fmt.Errorf("%s and %s in %s: %w", CertFile, KeyFile, folder, err)
	}
	authorityPath := filepath.Join(folder, AuthorityFile)
	authority, err := os.ReadFile(authorityPath)
	if err != nil {
		return err
	}
	options := x509.VerifyOptions{DNSName: host, Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool()}
	if !options.Roots.AppendCertsFromPEM(authority) {
		return fmt.Errorf("%s holds no PEM certificate", authorityPath)
	}
	for _, encoded := range pair.Certificate[1:] {
		intermediate, err := x509.ParseCertificate(encoded)
		if err != nil {
			return fmt.Errorf("%s in %s: %w", CertFile, folder, err)
		}
		options.Intermediates.AddCert(intermediate)
	}
	// Each daemon both calls its peers and answers them.
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		options.KeyUsages = []x509.ExtKeyUsage{usage}
		if _, err := pair.Leaf.Verify(options); err != nil {
			return fmt.Errorf("%s in %s will not do for %s: %w", CertFile, folder, host, err)
		}
	}
	return nil
}
