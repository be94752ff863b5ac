package inputs

import (
	"encoding/json"
	"time"

	"github.com/freshd/freshd/policy"
)

// Source is the value of shards/NAME/sources/KIND, in which a source says how it is faring. It holds no secret.
type Source struct {
	// Warnings are passed on in the shard's recommendation.
	Warnings []string `json:"warnings,omitempty"`
	// Supplies names the input keys that the source has written.
	Supplies []string `json:"supplies,omitempty"`
	// Missing names those of them whose stored value is no longer to be believed.
	Missing []string `json:"missing,omitempty"`
	// FailingSince is when the source stopped being able to ask its cluster, and
	// AbsentSince when the cluster's answers stopped mentioning the shard.
	FailingSince time.Time `json:"failing_since,omitzero"`
	AbsentSince  time.Time `json:"absent_since,omitzero"`
	// Answered is true while it fails although some server answers, which may then only need time.
	Answered bool `json:"answered,omitempty"`
	// FailsLoginCheck names a server at which a balancer's login with no password would fail, and says why.
	FailsLoginCheck string `json:"fails_login_check,omitempty"`
	// Nodes are the addresses that a probe knows, for the next daemon to start from.
	Nodes []string `json:"nodes,omitempty"`
	// Primary lets that daemon tell the primary from an old one that has come back.
	Primary Primary `json:"primary,omitzero"`
	// Unmeasured says why the shard has no measurement to go by. It goes on from "the source".
	Unmeasured string `json:"unmeasured,omitempty"`
	// Live is the servers as a probe sees them now. It is small, so that a pause costs etcd little.
	Live *policy.Live `json:"live,omitempty"`

	// Parts names the shards of a cluster that has several. The name that has them gets no advice itself.
	Parts []string `json:"parts,omitempty"`
	// PartOf is that name, and Spec a copy of its spec, which lies under the part's own.
	PartOf string `json:"part_of,omitempty"`
	Spec   string `json:"spec,omitempty"`
}

// Primary is the server that a probe last took for the primary.
type Primary struct {
	Address string `json:"address"`
	// Histories are the store's own names for the data of it and its replicas.
	Histories []string `json:"histories,omitempty"`
	// Configured is the addresses that led to it. With others, the source may mean another cluster.
	Configured []string `json:"configured"`
	// Timeline counts the promotions that led to it, in a store that does.
	Timeline int `json:"timeline,omitempty"`
	// Partner is the source that it has as the active half of a pair.
	Partner string `json:"partner,omitempty"`
	// SetAside names the servers that claim the role and have lost it, or never had it.
	SetAside []string `json:"set_aside,omitempty"`
}

// ParseSource reads a Source.
func ParseSource(document string) (Source, error) {
	var s Source
	err := json.Unmarshal([]byte(document), &s)
	return s, err
}
