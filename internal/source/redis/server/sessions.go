package server

import (
	"cmp"
	"context"
	"strings"

	"github.com/freshd/freshd/internal/store"
)

// defaultUser is that of a client which names none. Before Redis 6 it is everyone's.
const defaultUser = "default"

// Roles implements store.Lister.
func (n *node) Roles(ctx context.Context) ([]string, error) {
	client, done := n.sessions.Use()
	defer done()
	own := cmp.Or(client.Options().Username, defaultUser)
	if n.config.Readers.Include(own, own != defaultUser) {
		return nil, store.Unlistable("has sessions of freshd's that look like the application's. Give freshd a user of its own, with +client|list")
	}
	list, err := client.ClientList(ctx).Result()
	if IsReply(err) && n.Cause(err) == store.Denied {
		return nil, store.Unlistable("does not let freshd list its sessions. Grant +client|list")
	}
	return applicationsAmong(list, n.config.Readers, own), err
}

// applicationsAmong reads the answer to CLIENT LIST, in which no value has a space.
func applicationsAmong(list string, readers store.Readers, own string) (roles []string) {
	for line := range strings.Lines(list) {
		field := func(name string) string {
			_, rest, _ := strings.Cut(strings.TrimSpace(line), " "+name+"=")
			value, _, _ := strings.Cut(rest, " ")
			return value
		}
		replicates := strings.ContainsAny(field("flags"), "MS") || strings.HasPrefix(field("name"), "sentinel-")
		if user := field("user"); !replicates && readers.Include(user, user == own) {
			roles = append(roles, user)
		}
	}
	return roles
}
