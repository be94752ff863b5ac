package agent

import (
	"net/url"
	"strconv"
	"strings"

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
	if rec.Routing.Plan == nil { // an earlier release marks no fall-backs
		rec.Routing = policy.Steer(rec.Routing, nil, policy.Inputs{}, nil)
	}
	for _, tier := range Tiers {
		byServer := map[string]string{}
		for _, s := range rec.Routing.Servers {
			weight, advised := Weight(rec.Routing, s, tier)
			isOut := s.State == policy.Unavailable || s.State == policy.Behind && s.Share == 0
			switch {
			case !advised:
				byServer[s.Name] = noChange
			case isOut && tier == Weighted:
				byServer[s.Name] = down(string(s.State) + ": " + s.Reason)
			default:
				byServer[s.Name] = up(weight)
			}
		}
		for _, name := range rec.Routing.Unused {
			byServer[name] = up(0)
		}
		all.byTier[tier] = byServer
	}
	return all
}
