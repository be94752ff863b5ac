package cluster

import (
	"reflect"
	"slices"
	"strconv"
	"testing"
)

func TestEverySlotHasATag(t *testing.T) {
	reached := map[int]bool{}
	for n := range everySlot {
		reached[slotOf(strconv.Itoa(n))] = true
	}
	// 0x31C3 is the check value of CRC-16/XMODEM.
	if len(reached) != slotCount || slotOf("123456789") != 0x31C3 {
		t.Errorf("tags reach %d slots, and the check value is %x", len(reached), slotOf("123456789"))
	}
}

func TestClusterNodesAndTheirNames(t *testing.T) {
	groups := parseNodes(`b :7001@17001,b.example myself,master - 0 0 2 connected 0-9 20 [20->-a]
a ::1:7000@17000 master - 0 0 1 connected 10-19
c 10.0.0.3:7002@17002 slave a 0 0 1 connected
d 10.0.0.4:7003@17003 master,fail - 0 0 0 disconnected
e :0@0 slave,noaddr a 0 0 0 disconnected`, "10.0.0.2", false)
	want := []group{{addresses: []string{"10.0.0.2:7001"}, slots: slots{{0, 9}, {20, 20}}}, {addresses: []string{"[::1]:7000", "10.0.0.3:7002"}, slots: slots{{10, 19}}}}
	if !reflect.DeepEqual(groups, want) {
		t.Fatalf("got %+v", groups)
	}
	if named := parseNodes("b 10.0.0.2:7001@17001,b.example,shard-id=1 master - 0 0 2 connected 0-9\nc 10.0.0.3:7002@17002,,shard-id=1 slave b 0 0 1 connected", "", true); !slices.Equal(named[0].addresses, []string{"b.example:7001", "10.0.0.3:7002"}) {
		t.Errorf("under TLS the addresses are %v", named[0].addresses)
	}
	// The second shard was called 0 before it gave that slot away, and has failed over since.
	if names := nameGroups(groups, map[string][]string{"0": {"10.0.0.3:7002", "[::1]:7000"}}); !slices.Equal(names, []string{"1", "0"}) {
		t.Errorf("the names are %v", names)
	}
}
