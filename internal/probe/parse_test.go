package probe

import (
	"reflect"
	"strings"
	"testing"
)

const primaryInfo = "# Server\r\nrun_id:abc\r\n# Replication\r\nrole:master\r\nconnected_slaves:2\r\n" +
	"slave0:ip=10.0.0.2,port=6379,state=online,offset=1,lag=0\r\nslave1:ip=::1,port=7000,state=wait_bgsave\r\nslave_priority:100\r\n" +
	"master_replid:f00\r\nmaster_replid2:0000\r\ncmdstat_get:calls=7,usec=1,rejected_calls=90\r\ncmdstat_set:calls=100,usec=1\r\n"

func isGet(command string) bool { return command == "get" }

func TestRedisInfo(t *testing.T) {
	want := role{identity: "abc", primary: true, downstream: 2, peers: []string{"10.0.0.2:6379", "[::1]:7000"}, lineage: []string{"f00"}, reads: 7}
	if got := parseRedisInfo(primaryInfo, isGet); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func FuzzRedisInfo(f *testing.F) {
	f.Add(primaryInfo)
	f.Add("role:slave\nmaster_host:h\nmaster_port:1\nmaster_link_status:down\nslave:ip=")
	f.Fuzz(func(t *testing.T, info string) {
		if r := parseRedisInfo(info, isGet); r.downstream != len(r.peers) || r.primary && !strings.Contains(info, "role:master") {
			t.Errorf("got %+v", r)
		}
	})
}

func TestListedReplicasInheritCredentials(t *testing.T) {
	a, err := newAddresses(Cluster{
		URL: "postgres://me@db0/app?sslmode=require", Password: "p@ss",
		Replicas: []string{"db1:6000", "postgres://you:other@db2/x"},
	}, "5432", "postgres")
	for address, want := range map[string]string{
		"db0:5432": "postgres://me:p%40ss@db0:5432/app?sslmode=require", "db1:6000": "postgres://me:p%40ss@db1:6000/app?sslmode=require",
		"db2:5432": "postgres://you:other@db2:5432/x?sslmode=require", "found:1": "postgres://me:p%40ss@found:1/app?sslmode=require",
	} {
		if got := a.url(address); err != nil || got.String() != want {
			t.Errorf("%s is %s, %v; want %s", address, got.String(), err, want)
		}
	}
}
