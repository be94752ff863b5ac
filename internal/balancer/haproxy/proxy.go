package haproxy

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"net/netip"
	"slices"

	"github.com/freshd/freshd/internal/balancer/haproxy/agent"
	"github.com/freshd/freshd/internal/parse/text"
)

// A server in HAProxy has one agent, and one whose name does not resolve stops HAProxy from starting.
// So several agents, or one with a name, are reached through a proxy in the same HAProxy.

// needsProxy reports whether the section has one.
func (s Section) needsProxy() bool {
	host, _, _ := net.SplitHostPort(s.Agents[0])
	return s.AgentProxy != "" || len(s.Agents) > 1 || net.ParseIP(host) == nil
}

// proxyAddress is where it listens. The default differs between sections, which may share an HAProxy.
func (s Section) proxyAddress() string {
	sum := crc32.ChecksumIEEE([]byte(s.Shard + " " + s.Bind))
	return cmp.Or(s.AgentProxy, fmt.Sprintf("127.94.%d.%d:9481", byte(sum>>8), 1+sum%254))
}

// agentAddress is what the section's servers ask.
func (s Section) agentAddress() string {
	if s.needsProxy() {
		return s.proxyAddress()
	}
	return s.Agents[0]
}

func (s Section) proxyBackend() string { return s.Shard + ":agents" }

// proxyServers returns the names in that backend of the agent at a place: one that must steer, and one that need only answer.
func proxyServers(place int) [2]string {
	name := fmt.Sprint("freshd", place)
	return [2]string{name, name + "-backup"}
}

func (s Section) checkAgents() error {
	for _, address := range s.Agents {
		if err := checkAddress(address, false); err != nil {
			return fmt.Errorf("--agent: %w", err)
		}
	}
	if s.AgentProxy == "" {
		return nil
	}
	proxy, err := netip.ParseAddrPort(s.AgentProxy)
	switch {
	case err != nil || !proxy.Addr().IsLoopback() || proxy.Port() == 0:
		return fmt.Errorf("--agent-proxy: %s is not a loopback address with a port, such as 127.0.0.1:9481", text.Quote(s.AgentProxy))
	case s.AgentProxy == s.Bind || slices.Contains(s.Agents, s.AgentProxy):
		return errors.New("--agent-proxy must differ from --bind and from each --agent")
	}
	return nil
}

func (s Section) proxy() string {
	if !s.needsProxy() {
		return ""
	}
	var first, rest string
	for place, address := range s.Agents {
		names := proxyServers(place)
		first += fmt.Sprintf("    server %s %s check inter 250ms fall 1 rise 1 on-marked-down shutdown-sessions\n", names[0], address)
		rest += fmt.Sprintf("    server %s %s backup\n", names[1], address)
	}
	return fmt.Sprintf(proxyLayout, s.proxyBackend(), s.proxyAddress(), len(s.Agents), agent.SightRequest(s.Shard), agent.Steering, s.defaultServer(), first, rest)
}

const proxyLayout = `
# The servers' agent: the first freshd that can see the shard, or else any that answers.
listen %s
    bind %s
    mode tcp
    no log
    balance first
    option allbackups
    retries %d
    option redispatch 1
    timeout connect 500ms
    timeout check 500ms
    timeout client 2s
    timeout server 1s
    option tcp-check
    tcp-check send %s
    tcp-check expect string %s
%s%s%s`
