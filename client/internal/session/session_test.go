package session

import (
	"encoding/binary"
	"hash/crc32"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
)

const orders ID = 7

var noon = time.UnixMilli(1_800_000_000_000)

func at(history ID, position uint64) Position { return Position{history, At(position)} }

func (s *Session) write(shard ID, p Position) { s.SawPrimary(shard, s.Need(shard), p, noon) }

func TestWhatASessionNeeds(t *testing.T) {
	for name, c := range map[string]struct {
		story func(*Session)
		want  Position
	}{
		"a write":                   {func(*Session) {}, at(1, 50)},
		"a later read":              {func(s *Session) { s.SawReplica(orders, at(1, 60)) }, at(1, 60)},
		"a read that began earlier": {func(s *Session) { s.SawReplica(orders, at(1, 40)) }, at(1, 50)},
		"a read of another history": {func(s *Session) { s.SawReplica(orders, at(2, 60)) }, Position{}},
		"a read with no position":   {func(s *Session) { s.SawReplica(orders, Position{}) }, Position{}},
		"another shard":             {func(s *Session) { s.write(8, at(2, 1)) }, at(1, 50)},
		"a new primary":             {func(s *Session) { s.write(orders, at(2, 10)) }, at(2, 10)},
		"a forged position":         {func(s *Session) { s.write(orders, at(1, 10)) }, at(1, 10)},
		"a write to an unnamed one": {(*Session).Forget, Position{}},
		"a second domain": {func(s *Session) { s.SawReplica(orders, Position{1, Reach{{3, 9}}}) },
			Position{1, Reach{{0, 50}, {3, 9}}}},
		"a write overtakes a question to the primary": {func(s *Session) {
			before := s.Need(orders)
			s.write(orders, at(1, 70))
			s.SawPrimary(orders, before, at(1, 60), noon)
		}, at(1, 70)},
		"a write with no position does": {func(s *Session) {
			before := s.Need(orders)
			s.write(orders, Position{})
			s.SawPrimary(orders, before, at(1, 60), noon)
		}, Position{}},
	} {
		s := &Session{}
		s.write(orders, at(1, 50))
		c.story(s)
		carried, err := Parse(s.String())
		for _, got := range []Need{s.Need(orders), carried.Need(orders)} {
			if err != nil || got.Nothing || !reflect.DeepEqual(got.Position, c.want) {
				t.Errorf("%s: it needs %+v, want %+v: %v", name, got, c.want, err)
			}
		}
	}
}

// The text is stored by users. This one must always be read.
func TestTheTextOfVersion1(t *testing.T) {
	const text = "f1.AO77v6kOgKDxwrE0lfu-uAsBAKiAgIAwB_kOYQ"
	s := &Session{}
	s.write(IDOf("orders"), at(IDOf("00000001"), 0x3_0000_0028))
	read, err := Parse(text)
	if need := read.Need(IDOf("orders")); err != nil || s.String() != text || need.Reach[0].At != 0x3_0000_0028 || !need.Wrote.Equal(noon) {
		t.Errorf("wrote %s, and read %+v, %v", s, need, err)
	}
}

func TestAnyDamageIsAnErrorAndLeavesOnlyThePrimary(t *testing.T) {
	s := &Session{}
	s.write(orders, at(1, 50))
	text := s.String()
	damaged := []string{"f2." + text[3:], " " + text, text + "A", text + "=", strings.Repeat(text, 1000), "\x00", "f1.é"}
	for i := 1; i < len(text); i++ {
		damaged = append(damaged, text[:i], text[:i]+string(text[i]^1)+text[i+1:])
	}
	for _, text := range damaged {
		read, err := Parse(text)
		if need := read.Need(orders); err == nil || need.Nothing || need.Known() {
			t.Errorf("%.60q gave %+v, %v", text, need, err)
		}
	}
}

func TestASessionOfManyShardsFitsInACookieAndForgetsSafely(t *testing.T) {
	for _, domains := range []int{1, 40, 4000} {
		s := &Session{}
		for shard := range ID(200) {
			p := Position{History: 1}
			for domain := range domains {
				p.Reach = append(p.Reach, Mark{uint32(domain), 1 << 40})
			}
			s.write(shard, p)
		}
		read, err := Parse(s.String())
		if err != nil || !regexp.MustCompile(`^[\w.-]+$`).MatchString(s.String()) {
			t.Fatalf("%d domains gave %v: %s", domains, err, s)
		}
		if first, last := read.Need(0), read.Need(199); first.Nothing || first.Known() || last.Nothing || last.Known() != (domains < 4000) {
			t.Errorf("with %d domains it needs %+v of the first shard, and %+v of the last", domains, first, last)
		}
	}
}

// FuzzParse gives each input a true checksum, as a forger would.
func FuzzParse(f *testing.F) {
	f.Add([]byte{0, 7, 1, 1, 1, 0, 50})
	f.Add([]byte{1, 7, 1, 1, 0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Add([]byte{0, 7, 1, 1, 0, 7, 1, 1, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		s, _ := Parse(prefix + encoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))))
		s.write(orders, at(1, 50))
		again, err := Parse(s.String())
		if err != nil || !reflect.DeepEqual(again.Need(orders).Position, at(1, 50)) {
			t.Errorf("after a write it needs %+v: %v", again.Need(orders), err)
		}
	})
}
