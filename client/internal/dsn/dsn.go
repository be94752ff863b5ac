// Package dsn takes the hosts out of a connection string, so that each server can be put in their place.
// Its errors never repeat the string, which may hold a password.
package dsn

import (
	"errors"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// Template is a connection string without its hosts.
type Template struct {
	// Hosts are those that it listed, each as HOST:PORT.
	Hosts         []string
	before, after string
}

// At returns the string for one server.
func (t Template) At(address string) (string, error) {
	if !IsAddress(address) {
		return "", errors.New("its name is not HOST:PORT")
	}
	return t.before + address + t.after, nil
}

// plainHost keeps a server's name from adding settings to a string.
var plainHost = regexp.MustCompile(`^[\w.:-]+$`)

// IsAddress reports whether a text is HOST:PORT and nothing more.
func IsAddress(address string) bool {
	host, port, err := net.SplitHostPort(address)
	_, portErr := strconv.ParseUint(port, 10, 16)
	return err == nil && portErr == nil && plainHost.MatchString(host)
}

// Hosts reads a list with commas between. It may be empty.
func Hosts(list, defaultPort string) ([]string, error) {
	if list == "" {
		return nil, nil
	}
	var hosts []string
	for host := range strings.SplitSeq(list, ",") {
		host = strings.TrimSpace(host)
		if !IsAddress(host) {
			host += ":" + defaultPort
		}
		if !IsAddress(host) {
			return nil, errors.New("host " + strconv.Itoa(len(hosts)+1) + " is neither HOST nor HOST:PORT")
		}
		hosts = append(hosts, host)
	}
	return hosts, nil
}

var (
	urlParts     = regexp.MustCompile(`^(\w+://(?:[^/?]*@)?)([^/?]*)(.*)$`)
	hostsInQuery = regexp.MustCompile(`[?&](host|hostaddr|port)=`)
	mysql        = regexp.MustCompile(`^(.*@)?(?:tcp(?:\(([^()]*)\))?)?(/[^/]*)$`)
)

// URL reads SCHEME://LOGIN@HOST,HOST/PATH.
func URL(text, defaultPort string) (Template, error) {
	parts := urlParts.FindStringSubmatch(text)
	switch {
	case parts == nil:
		return Template{}, errors.New("the connection string is not a URL")
	case hostsInQuery.MatchString(parts[3]):
		return Template{}, errors.New("the URL names a host or port in its query; put those before the path, or leave them out")
	}
	// A driver's own error would repeat it.
	if _, err := url.Parse(parts[1] + "localhost" + parts[3]); err != nil {
		return Template{}, errors.New("the URL has a character that must be percent-encoded, perhaps in its password")
	}
	hosts, err := Hosts(parts[2], defaultPort)
	return Template{hosts, parts[1], parts[3]}, err
}

// MySQL reads LOGIN@tcp(HOST,HOST)/DATABASE, or LOGIN@/DATABASE.
func MySQL(text, defaultPort string) (Template, error) {
	parts := mysql.FindStringSubmatch(text)
	if parts == nil {
		return Template{}, errors.New("the connection string is neither postgres://USER@HOSTS/DATABASE nor USER@tcp(HOSTS)/DATABASE")
	}
	hosts, err := Hosts(parts[2], defaultPort)
	return Template{hosts, parts[1] + "tcp(", ")" + parts[3]}, err
}
