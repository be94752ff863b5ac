package agent

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/freshd/freshd/internal/board"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/model"
	"github.com/freshd/freshd/policy"
)

// Tier is one of the three places in which a balancer lists each server. It uses a later one only when the earlier have no server left.
type Tier string

const (
	// Weighted follows the weights.
	Weighted Tier = "weighted"
	// Backup has only servers that are fresh: the primary, or else the replicas that keep up.
	Backup Tier = "backup"
	// LastResort has any server that is not drained or excluded.
	LastResort Tier = "last-resort"

	// sight is no list. It asks whether this daemon is a good one to ask about the shard.
	sight Tier = "sight"
)

// Tiers lists them in order.
var Tiers = []Tier{Weighted, Backup, LastResort}

// request is one agent check.
type request struct {
	shard, server string
	tier          Tier
	// balancer is the ID under which the one that asks reports to etcd, if it gives one.
	balancer string
}

// requestEnd ends the form of request that has a tier. HAProxy's socket cannot give a server one that ends in a line end.
const requestEnd = '!'

// Request returns what a balancer sends to ask about a server in a tier. Its ID may be empty.
func Request(shard string, tier Tier, server, balancer string) string {
	parts := []string{shard, string(tier), url.QueryEscape(server), balancer}
	if balancer == "" {
		parts = parts[:3]
	}
	return strings.Join(parts, "/") + string(requestEnd)
}

// SightRequest returns what a proxy sends to choose among daemons. One that will do answers Steering.
func SightRequest(shard string) string { return Request(shard, sight, "", "") }

// Steering is that answer.
const Steering = "steering"

// parseRequest reads SHARD SERVER, or what Request gives. No shard's name has a slash.
func parseRequest(line string) request {
	shard, server, _ := strings.Cut(line, " ")
	if parts := strings.Split(strings.TrimSuffix(line, string(requestEnd)), "/"); len(parts) >= 3 && strings.Contains(shard, "/") {
		if name, err := url.QueryUnescape(parts[2]); err == nil {
			return request{parts[0], name, Tier(parts[1]), strings.Join(parts[3:], "/")}
		}
	}
	return request{shard: shard, server: strings.TrimSpace(server), tier: Weighted}
}

// noChange is the reply that leaves a server as HAProxy has it.
const noChange = "\n"

func up(weight int) string { return "up " + strconv.Itoa(weight) + "%\n" }

// down gives a reason. HAProxy takes all after the # as a description, which only a line end could escape.
func down(reason string) string { return "down 0% #" + text.ClipTo(text.Printable(reason), 100) + "\n" }

// Weight returns a server's weight in a tier. It is false while there is no advice on that.
func Weight(r *policy.Routing, s policy.Server, tier Tier) (weight int, advised bool) {
	switch {
	case tier == Weighted:
		return s.Weight, s.Drained || r.HasWeights()
	case tier == Backup && s.Backup, tier == LastResort && s.LastResort:
		return model.MaxWeight, true
	}
	return 0, true
}

func reply(r *policy.Routing, s policy.Server, tier Tier) string {
	weight, advised := Weight(r, s, tier)
	isOut := s.State == policy.Unavailable || s.State == policy.Behind && s.Share == 0
	switch {
	case !advised || !slices.Contains(Tiers, tier):
		return noChange
	case isOut && tier == Weighted:
		return down(string(s.State) + ": " + s.Reason)
	}
	return up(weight)
}

// tailoredReply is for a balancer that has weights of its own. A server that it cannot reach keeps the weight that
// all others give it: the balancer's own check keeps that out, and lets it back in even while etcd is away.
func tailoredReply(own board.Tailored, common *policy.Routing, server int, tier Tier) string {
	if slices.Contains(own.Unreachable, common.Servers[server].Name) {
		return reply(common, common.Servers[server], tier)
	}
	return reply(own.Routing, own.Routing.Servers[server], tier)
}

// unlistedReply is for a server that is not among a shard's.
func unlistedReply(r *policy.Routing, asked request) string {
	if asked.tier == Backup || slices.Contains(r.Unused, asked.server) { // it is not known to be fresh
		return up(0)
	}
	return noChange
}

func sightReply(view board.View, err error) string {
	if err != nil || view.Blind {
		return noChange
	}
	return Steering + "\n"
}
