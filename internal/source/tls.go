package source

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/url"
	"os"
)

// The options of a URL that name TLS files.
const (
	CAOption   = "ssl-ca"
	CertOption = "ssl-cert"
	KeyOption  = "ssl-key"
)

// LoadTLSFiles gives a configuration the authority and the client certificate that a URL's options name.
func LoadTLSFiles(config *tls.Config, options url.Values) error {
	if path := options.Get(CAOption); path != "" {
		pem, err := os.ReadFile(path)
		if err != nil {
			return fmt.Errorf("%s: %w", CAOption, err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("%s: %s holds no certificate", CAOption, path)
		}
	}
	if options.Has(CertOption) || options.Has(KeyOption) {
		pair, err := tls.LoadX509KeyPair(options.Get(CertOption), options.Get(KeyOption))
		if err != nil {
			return fmt.Errorf("%s and %s: %w", CertOption, KeyOption, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return nil
}
