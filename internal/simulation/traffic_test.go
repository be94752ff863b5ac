package simulation

import (
	"context"
	"slices"
	"time"

	"github.com/freshd/freshd/internal/balancer/haproxy/agent"
	"github.com/freshd/freshd/internal/store"
)

// connectionLife is for how long the application's pool usually keeps a connection.
const connectionLife = time.Second

// askAgent plays a balancer whose proxy takes the first daemon that steers, or else the first that answers.
func (s *sim) askAgent() {
	at := slices.IndexFunc(s.daemons, (*daemon).steers)
	if at < 0 {
		at = slices.IndexFunc(s.daemons, (*daemon).awake)
	}
	if at < 0 || s.deaf {
		return
	}
	for _, server := range s.servers {
		for _, tier := range agent.Tiers {
			if got := s.daemons[at].tell("lb", server, tier); got.weight >= 0 {
				s.balancer[listing{server, tier}] = got
			}
		}
	}
}

// inUse returns the weights of the first of the balancer's lists that has a server which passes its own health check.
func (s *sim) inUse() (weights map[*simServer]int, total int) {
	for _, tier := range agent.Tiers {
		weights = map[*simServer]int{}
		for _, server := range s.servers {
			if weight := s.balancer[listing{server, tier}].weight; weight > 0 && !server.down {
				weights[server] = weight
				total += weight
			}
		}
		if total > 0 {
			break
		}
	}
	return weights, total
}

// connect plays the application's pool. It has a connection wherever the balancer sends one, and may keep those that are idle.
func (s *sim) connect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	weights, _ := s.inUse()
	for _, server := range s.servers {
		switch {
		case server.down:
			server.connectedUntil = time.Time{}
		case weights[server] > 0 && s.poolless:
			server.connectedUntil = time.Now()
		case weights[server] > 0, s.keepsIdle && server.hasSession():
			server.connectedUntil = time.Now().Add(connectionLife)
		}
	}
}

func (s *simServer) hasSession() bool { return !time.Now().After(s.connectedUntil) }

// Roles implements store.Lister.
func (s node) Roles(ctx context.Context) (roles []string, err error) {
	err = s.call(ctx, listingSessions, func() error {
		s.lists++
		if s.hidesSessions {
			return store.Unlistable("does not let freshd list its sessions")
		}
		if s.hasSession() && !s.poolless {
			roles = []string{"app"}
		}
		return nil
	})
	return roles, err
}
