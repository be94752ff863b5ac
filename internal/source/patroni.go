package source

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/freshd/freshd/internal/text"
	"github.com/freshd/freshd/internal/wait"
	"github.com/freshd/freshd/watch"
)

// member is the value of one of Patroni's members/NAME keys.
type member struct {
	ConnURL          string  `json:"conn_url"`
	State            string  `json:"state"`
	Role             string  `json:"role"`
	ReplicationState *string `json:"replication_state"`
	Tags             struct {
		// Patroni passes on whatever the YAML held: true, "true", 1.
		NoLoadBalance json.RawMessage `json:"noloadbalance"`
	} `json:"tags"`
}

// The role is master before Patroni 4.0, and primary from it.
func (m member) primary() bool { return m.Role == "master" || m.Role == "primary" }

// balanced reports whether a load balancer would send the member reads.
func (m member) balanced() bool {
	unset := []string{"", "null", "false", "0", "no", "off"}
	return m.State == "running" && slices.Contains(unset, strings.ToLower(text.Bare(string(m.Tags.NoLoadBalance))))
}

func (m member) servesReads() bool {
	return m.balanced() && (m.primary() || m.ReplicationState == nil || *m.ReplicationState == "streaming")
}

func (p *publisher) patroniMembers(ctx context.Context) (members []member, warnings []string, err error) {
	err = p.Conn.List(ctx, p.patroni+"/members/", func(key, value string) {
		var m member
		if json.Unmarshal([]byte(value), &m) != nil {
			warnings = append(warnings, text.Quote(key)+" is not a Patroni member and is not counted.")
			return
		}
		members = append(members, m)
	})
	return members, warnings, err
}

func (p *publisher) runPatroni(ctx context.Context) {
	for live := true; live; live = wait.For(ctx, p.interval) {
		members, warnings, err := p.patroniMembers(ctx)
		r, serving := report{shard: p.shard, failure: err, warnings: warnings}, 0
		for _, m := range members {
			if m.servesReads() {
				serving++
			} else if m.primary() && m.State == "running" {
				r.warnings = append(r.warnings, "The primary is tagged noloadbalance, but the model has reads reach it too. Real ages will be higher.")
			}
		}
		switch {
		case err != nil:
		case serving > 0:
			r.values = map[string]string{watch.Replicas: strconv.Itoa(serving)}
		default:
			r.absent = []string{watch.Replicas}
			r.warnings = append(r.warnings, p.noMembers().Error()+".")
		}
		p.publish(ctx, err, r)
	}
}

func (p *publisher) noMembers() error {
	return fmt.Errorf("no member under %s/members/ serves reads; Patroni must use this etcd, through its etcd3 section", p.patroni)
}

// patroniAddresses gives a probe its servers. A replica that has stopped
// streaming is among them: it still answers, with ever staler data.
func (p *publisher) patroniAddresses(ctx context.Context) (addresses []string, err error) {
	members, _, err := p.patroniMembers(ctx)
	for _, m := range members {
		if u, err := url.Parse(m.ConnURL); err == nil && u.Host != "" && (m.balanced() || m.primary()) {
			addresses = append(addresses, u.Host)
		}
	}
	if err == nil && len(addresses) == 0 {
		err = p.noMembers()
	}
	return addresses, err
}
