package source

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/freshd/freshd/internal/parse/document"
)

// Exclusion is the servers that a source must keep out. The nil one is empty.
type Exclusion struct {
	names  []string
	lookUp func(ctx context.Context, host string) ([]string, error)

	mu       sync.Mutex
	resolved map[string]resolution
}

type resolution struct {
	ips []string
	// until is when to look again, and pause how long that was after the last failure.
	until time.Time
	pause time.Duration
}

// ReadExclusion reads an optional list of HOST:PORT, HOST or other names.
func ReadExclusion(n *document.Node) *Exclusion {
	if !n.Present() {
		return nil
	}
	e := &Exclusion{lookUp: net.DefaultResolver.LookupHost, resolved: map[string]resolution{}}
	n.Each(func(item *document.Node) {
		if strings.Contains(item.Text(), "://") {
			item.Fail("must be HOST:PORT or HOST, not a URL")
		}
		for name := range strings.SplitSeq(item.Name(), ",") {
			name = strings.TrimSpace(name)
			if name != "" {
				e.names = append(e.names, name)
			}
		}
	})
	return e
}

// Names reports whether a name is listed as it stands.
func (e *Exclusion) Names(name string) bool {
	return e != nil && slices.ContainsFunc(e.names, func(listed string) bool { return strings.EqualFold(listed, name) })
}

// Has reports whether a HOST:PORT is excluded. Discovery finds numbers where
// operators write names, so hosts are compared by what they resolve to.
func (e *Exclusion) Has(ctx context.Context, address string) bool {
	if e == nil {
		return false
	}
	host, port, _ := net.SplitHostPort(address)
	return slices.ContainsFunc(e.names, func(name string) bool {
		listedHost, listedPort, err := net.SplitHostPort(name)
		if err != nil {
			listedHost, listedPort = strings.Trim(name, "[]"), port
		}
		return listedPort == port && (strings.EqualFold(listedHost, host) ||
			slices.ContainsFunc(e.resolve(ctx, listedHost), func(ip string) bool { return slices.Contains(e.resolve(ctx, host), ip) }))
	})
}

func (e *Exclusion) resolve(ctx context.Context, host string) []string {
	e.mu.Lock()
	defer e.mu.Unlock()
	known := e.resolved[host]
	if time.Now().Before(known.until) {
		return known.ips
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if ips, err := e.lookUp(ctx, host); err == nil {
		known = resolution{ips: ips, until: time.Now().Add(time.Minute)}
	} else {
		// What the name last meant stands. It is tried again soon, as a server may be taking reads that it should not.
		known.pause = min(max(2*known.pause, 250*time.Millisecond), 8*time.Second)
		known.until = time.Now().Add(known.pause)
	}
	e.resolved[host] = known
	return known.ips
}
