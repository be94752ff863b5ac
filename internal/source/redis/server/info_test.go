package server

import (
	"reflect"
	"strings"
	"testing"

	"github.com/freshd/freshd/internal/store"
)

const primaryInfo = "# Server\r\nrun_id:abc\r\n# Replication\r\nrole:master\r\nconnected_slaves:2\r\n" +
	"slave0:ip=10.0.0.2,port=6379,state=online,offset=1,lag=0\r\nslave1:ip=::1,port=7000,state=wait_bgsave\r\nslave_priority:100\r\n" +
	"master_replid:f00\r\nmaster_replid2:0000\r\ncmdstat_get:calls=7,usec=1,rejected_calls=90\r\ncmdstat_set:calls=100,usec=1\r\n"

var isGet = map[string]bool{"get": true}

func TestRedisInfo(t *testing.T) {
	want := store.Survey{Identity: "abc", Primary: true, Downstream: 2, Acknowledging: new(1), Peers: []string{"10.0.0.2:6379", "[::1]:7000"}, Lineage: []string{"f00"}, Reads: 7}
	want.Stream, want.TellsFed, want.ReportsWithin = stream, true, acknowledgeEvery
	want.History = "f00"
	want.Fed = []store.Fed{{Address: "10.0.0.2:6379", Applied: offset("1")}, {Address: "[::1]:7000", Applied: offset("")}}
	if got, _ := parseInfo(primaryInfo, isGet); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestAReplicaInValkeysDualChannelSyncCountsOnce(t *testing.T) {
	const info = "role:master\r\nconnected_slaves:2\r\n" +
		"slave0:ip=127.0.0.1,port=7001,state=wait_bgsave,offset=0,lag=0,type=rdb-channel\r\n" +
		"slave1:ip=127.0.0.1,port=7001,state=bg_transfer,offset=0,lag=0,type=main-channel\r\n"
	if got, _ := parseInfo(info, isGet); got.Downstream != 1 || len(got.Peers) != 1 {
		t.Errorf("got %+v", got)
	}
}

func FuzzRedisInfo(f *testing.F) {
	f.Add(primaryInfo)
	f.Add("role:slave\nmaster_host:h\nmaster_port:1\nmaster_link_status:down\nslave:ip=")
	f.Fuzz(func(t *testing.T, info string) {
		if r, _ := parseInfo(info, isGet); r.Downstream != len(r.Peers) || r.Primary && !strings.Contains(info, "role:master") {
			t.Errorf("got %+v", r)
		}
	})
}
