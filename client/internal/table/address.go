package table

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// ParseDaemons reads addresses that are each HOST:PORT or a URL. Its errors do not repeat one, which may hold a password.
func ParseDaemons(daemons []string) ([]*url.URL, error) {
	if len(daemons) == 0 {
		return nil, errors.New("no daemon's address is given")
	}
	var parsed []*url.URL
	for i, daemon := range daemons {
		daemon = strings.TrimSpace(daemon)
		if !strings.Contains(daemon, "://") {
			daemon = "http://" + daemon
		}
		u, err := url.Parse(daemon)
		if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			return nil, fmt.Errorf("daemon %d of %d is neither HOST:PORT nor an http or https URL", i+1, len(daemons))
		}
		parsed = append(parsed, u)
	}
	return parsed, nil
}

// tableAt returns where a daemon streams a shard's table.
func tableAt(daemon *url.URL, shard string) string {
	return daemon.JoinPath("api/v1/shards", url.PathEscape(shard), "table").String()
}
