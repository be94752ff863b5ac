package session

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"strings"
	"time"
)

// The text is stored by users, so this format may not change. It is the prefix, and then in base64url:
//
//	a byte, 1 if the session is forgetful
//	for each shard, as varints: its ID, the time in Unix milliseconds, the history, the count of marks, and each mark's stream and position
//	the CRC-32 of all that, since a damaged position could be a smaller one
const prefix = "f1."

const (
	// longestText leaves room in a cookie's 4,096 bytes.
	longestText = 3000
	checksumLen = 4
)

var encoding = base64.RawURLEncoding.Strict()

// String returns the session's text. It leaves out the oldest shards if it must.
func (s *Session) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case len(s.open) > 0: // it has seen more than it knows
		return encode(nil, true)
	case len(s.entries) == 0 && !s.forgetful:
		return ""
	}
	text := encode(s.entries, s.forgetful)
	for dropped := 1; len(text) > longestText; dropped++ {
		text = encode(s.entries[dropped:], true)
	}
	return text
}

func encode(entries []entry, forgetful bool) string {
	data := []byte{0}
	if forgetful {
		data[0] = 1
	}
	for _, e := range entries {
		data = binary.AppendUvarint(data, uint64(e.shard))
		data = binary.AppendUvarint(data, uint64(max(0, e.wrote.UnixMilli())))
		data = binary.AppendUvarint(data, uint64(e.position.History))
		data = binary.AppendUvarint(data, uint64(len(e.position.Reach)))
		for _, m := range e.position.Reach {
			data = binary.AppendUvarint(data, uint64(m.Stream))
			data = binary.AppendUvarint(data, m.At)
		}
	}
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	return prefix + encoding.EncodeToString(data)
}

var errDamaged = errors.New("the session's text is damaged or cut short")

// Parse reads what String wrote. With an error it still returns a session, whose next read of each shard goes to the primary.
func Parse(text string) (*Session, error) {
	s := &Session{}
	if err := s.read(text); err != nil {
		return &Session{forgetful: true}, err
	}
	return s, nil
}

func (s *Session) read(text string) error {
	encoded, hasPrefix := strings.CutPrefix(text, prefix)
	switch {
	case text == "":
		return nil
	case len(text) > longestText:
		return fmt.Errorf("the session's text has %d bytes, and the most is %d", len(text), longestText)
	case !hasPrefix:
		return fmt.Errorf("the session's text does not begin with %q, so it is none, or a later release's", prefix)
	}
	data, err := encoding.DecodeString(encoded)
	if err != nil || len(data) <= checksumLen {
		return errDamaged
	}
	data, checksum := data[:len(data)-checksumLen], data[len(data)-checksumLen:]
	if crc32.ChecksumIEEE(data) != binary.BigEndian.Uint32(checksum) || data[0] > 1 {
		return errDamaged
	}
	s.forgetful = data[0] == 1
	in := &numbers{rest: bytes.NewReader(data[1:])}
	for in.rest.Len() > 0 {
		e := in.entry()
		if in.failed || s.find(e.shard) >= 0 || len(s.entries) == mostShards {
			return errDamaged
		}
		s.entries = append(s.entries, e)
	}
	return nil
}

// numbers reads varints, and remembers whether one was bad.
type numbers struct {
	rest   *bytes.Reader
	failed bool
}

func (n *numbers) next(most uint64) uint64 {
	value, err := binary.ReadUvarint(n.rest)
	if err != nil || value > most {
		n.failed = true
		return 0
	}
	return value
}

func (n *numbers) entry() entry {
	e := entry{shard: ID(n.next(math.MaxUint32))}
	if millis := n.next(math.MaxInt64); millis > 0 {
		e.wrote = time.UnixMilli(int64(millis))
	}
	e.position.History = ID(n.next(math.MaxUint32))
	for range n.next(uint64(n.rest.Len())) {
		stream := uint32(n.next(math.MaxUint32))
		e.position.Reach = append(e.position.Reach, Mark{stream, n.next(math.MaxUint64)})
	}
	return e
}
