package agent

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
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
)

// Tiers lists them in order.
var Tiers = []Tier{Weighted, Backup, LastResort}

// request is one agent check.
type request struct {
	shard, server string
	tier          Tier
}

// requestEnd ends the form of request that has a tier. HAProxy's socket cannot give a server one that ends in a line end.
const requestEnd = '!'

// Request returns what a balancer sends to ask about a server in a tier.
func Request(shard string, tier Tier, server string) string {
	return shard + "/" + string(tier) + "/" + url.QueryEscape(server) + string(requestEnd)
}

// parseRequest reads SHARD SERVER, or what Request gives. No shard's name has a slash.
func parseRequest(line string) request {
	shard, server, _ := strings.Cut(line, " ")
	if parts := strings.Split(strings.TrimSuffix(line, string(requestEnd)), "/"); len(parts) == 3 && strings.Contains(shard, "/") {
		if name, err := url.QueryUnescape(parts[2]); err == nil {
			return request{parts[0], name, Tier(parts[1])}
		}
	}
	return request{shard, strings.TrimSpace(server), Weighted}
}

// noChange is the reply that leaves a server as HAProxy has it.
const noChange = "\n"

func up(weight int) string { return "up " + strconv.Itoa(weight) + "%\n" }

// down gives a reason. HAProxy takes all after the # as a description, which only a line end could escape.
func down(reason string) string { return "down 0% #" + text.ClipTo(text.Printable(reason), 100) + "\n" }

// Weights returns the weight of each server in a tier. It is nil while there is no advice.
func Weights(r *policy.Routing, tier Tier) map[string]int {
	if r == nil || len(r.Servers) == 0 || tier == Weighted && !r.HasWeights() {
		return nil
	}
	fresh := func(s policy.Server) bool {
		return s.State == policy.Serving && !s.Lag.Known && !s.Drained && !s.Unreachable
	}
	// Each tier takes the first of its choices that has any server.
	choices := map[Tier][]func(policy.Server) bool{
		Backup: {func(s policy.Server) bool { return s.Primary && fresh(s) }, fresh},
		LastResort: {
			func(s policy.Server) bool { return !s.Drained && s.State != policy.Unavailable },
			func(s policy.Server) bool { return s.State != policy.Unavailable },
			func(policy.Server) bool { return true },
		},
	}[tier]
	first := slices.IndexFunc(choices, func(chosen func(policy.Server) bool) bool { return slices.ContainsFunc(r.Servers, chosen) })
	weights := map[string]int{}
	for _, s := range r.Servers {
		switch {
		case tier == Weighted:
			weights[s.Name] = s.Weight
		case first >= 0 && choices[first](s):
			weights[s.Name] = 100
		default:
			weights[s.Name] = 0
		}
	}
	return weights
}

// replies holds a shard's reply for each server, as of one recommendation.
type replies struct {
	document string
	byTier   map[Tier]map[string]string
}

func repliesFor(document string) replies {
	all := replies{document, map[Tier]map[string]string{}}
	rec, _ := policy.ParseRecommendation(document) // one that cannot be read has no weights
	if rec.Routing == nil {
		return all
	}
	for _, tier := range Tiers {
		weights, byServer := Weights(rec.Routing, tier), map[string]string{}
		for _, s := range rec.Routing.Servers {
			isOut := s.Weight == 0 && s.Share == 0 && (s.State == policy.Behind || s.State == policy.Unavailable)
			switch {
			case weights == nil:
				byServer[s.Name] = noChange
			case isOut && tier == Weighted:
				byServer[s.Name] = down(string(s.State) + ": " + s.Reason)
			default:
				byServer[s.Name] = up(weights[s.Name])
			}
		}
		for _, name := range rec.Routing.Unused {
			byServer[name] = up(0)
		}
		all.byTier[tier] = byServer
	}
	return all
}
