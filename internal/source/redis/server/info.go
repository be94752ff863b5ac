package server

import (
	"context"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/store"
)

// Mode is what INFO says that a server runs as.
type Mode string

// The modes.
const (
	Standalone Mode = "standalone"
	Cluster    Mode = "cluster"
	Sentinel   Mode = "sentinel"
)

// AskMode asks on a connection of its own.
func AskMode(ctx context.Context, u url.URL, login *url.Userinfo) (Mode, error) {
	client, err := ConnectForStatus(u, login)
	if err != nil {
		return "", err
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, store.CallTimeout)
	defer cancel()
	info, err := client.Info(ctx, "server").Result()
	if err != nil {
		return "", err
	}
	_, m := parseInfo(info, nil)
	return m, nil
}

// stream is the name of the one run of changes that all servers count in.
const stream = "offset"

// acknowledgeEvery is the longest that a replica takes to tell its source how far it has come.
const acknowledgeEvery = 1100 * time.Millisecond

func offset(value string) store.Position {
	n, _ := strconv.ParseUint(value, 10, 64) // one that cannot be read is the start
	return store.Position(n)
}

// parseInfo reads the answer to INFO. reads holds the commands that count as reads.
func parseInfo(info string, reads map[string]bool) (s store.Survey, m Mode) {
	var sourceHost, sourcePort string
	synced, m := true, Standalone
	markers, subcommands := map[string]int64{}, true
	s.Acknowledging, s.Stream, s.TellsFed, s.ReportsWithin = new(0), stream, true, acknowledgeEvery
	for line := range strings.Lines(info) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		field := func(name string) string {
			_, rest, _ := strings.Cut(","+value, ","+name+"=")
			rest, _, _ = strings.Cut(rest, ",")
			return rest
		}
		switch command, isStat := strings.CutPrefix(name, "cmdstat_"); {
		case name == "run_id":
			s.Identity = strings.Clone(value) // or it would keep all of the text in memory
		case name == "redis_version":
			subcommands = value >= "7" || strings.Index(value, ".") > 1
		case name == "redis_mode" || name == "server_mode": // the second is Valkey's
			m = Mode(value)
		case name == "role":
			s.Primary = value == "master"
		case name == "master_host":
			sourceHost = value
		case name == "master_port":
			sourcePort = value
		case name == "master_link_status":
			synced = value == "up"
		case name == "master_link_down_since_seconds":
			if seconds, err := strconv.ParseInt(value, 10, 30); err == nil && seconds >= 0 { // -1 is never linked
				s.Stale = new(time.Duration(seconds) * time.Second)
			}
		case (name == "master_replid" || name == "master_replid2") && strings.Trim(value, "0") != "":
			s.Lineage = append(s.Lineage, strings.Clone(value))
			s.History = s.Lineage[0] // master_replid comes first
		case name == "master_repl_offset" && s.Primary, name == "slave_repl_offset":
			s.Reached = map[string]store.Position{stream: offset(value)}
		case field("type") == "rdb-channel": // during Valkey's dual-channel sync, a replica's second connection
		case strings.HasPrefix(name, "slave") && field("ip") != "":
			s.Fed = append(s.Fed, store.Fed{Address: net.JoinHostPort(field("ip"), field("port")), Applied: offset(field("offset"))})
			s.Downstream++
			// A replica acknowledges each second, and lag is the whole seconds since it did.
			if lag := field("lag"); lag == "0" || lag == "1" {
				*s.Acknowledging++
			}
			s.Peers = append(s.Peers, net.JoinHostPort(field("ip"), field("port")))
		case isStat && reads[command]:
			calls, _ := strconv.ParseInt(field("calls"), 10, 64)
			s.Reads += calls
		case isStat && (command == "command" || command == "command|count"):
			markers[command], _ = strconv.ParseInt(field("calls"), 10, 64)
		}
	}
	// Before 7.0, a subcommand is not counted apart.
	s.NotDemand = markers["command|count"]
	if !subcommands {
		s.NotDemand = markers["command"]
	}
	s.Unlinked = !synced
	if !synced {
		s.Lineage = nil // with its link down, a replica has not been shown to have left
	} else if sourceHost != "" {
		s.Source = net.JoinHostPort(sourceHost, sourcePort)
	}
	return s, m
}
