// Package text reads values as people write them, and prints them as people
// read them. It does no I/O.
package text

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns saved text as UTF-8 with no byte-order mark and LF line ends.
// It reads UTF-8, UTF-16 and UTF-32. Any other bytes are taken as Windows-1252,
// which can only affect comments, labels and the µ of µs.
func Decode(saved string) (string, error) {
	if from := detect(saved); from != nil {
		decoded, err := from.NewDecoder().String(saved)
		if err != nil {
			return "", err
		}
		saved = decoded
	}
	saved = strings.TrimRight(strings.TrimLeft(saved, "\ufeff"), "\x1a")
	if strings.Contains(saved, "\x00") {
		return "", errBinary
	}
	saved = strings.ReplaceAll(saved, "\r\r\n", "\n")
	saved = strings.ReplaceAll(saved, "\r\n", "\n")
	return strings.ReplaceAll(saved, "\r", "\n"), nil
}

var errBinary = errors.New("this is binary data, not text")

// DecodeStream is Decode for text of any length. Its start decides the encoding.
func DecodeStream(saved io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(saved, 1<<16)
	start, _ := buffered.Peek(buffered.Size()) // an error comes up again in reading
	// The start may end inside a character.
	start = start[:cmp.Or(bytes.LastIndexFunc(start, func(r rune) bool { return r < utf8.RuneSelf })+1, len(start))]
	var decoded io.Reader = buffered
	if from := detect(string(start)); from != nil {
		decoded = from.NewDecoder().Reader(buffered)
	} else if bytes.HasPrefix(start, []byte("\ufeff")) {
		_, _ = buffered.Discard(len("\ufeff")) // it has been peeked
	}
	return &lineEnds{from: decoded}
}

// lineEnds turns CR, CRLF and CRCRLF into LF, and drops the mark with which DOS ends a file.
type lineEnds struct {
	from    io.Reader
	afterCR bool
}

func (l *lineEnds) Read(p []byte) (int, error) {
	n, err := l.from.Read(p)
	kept := 0
	for _, c := range p[:n] {
		joins := l.afterCR && (c == '\n' || c == '\r')
		l.afterCR = c == '\r'
		switch {
		case c == 0:
			return 0, errBinary
		case joins || c == 0x1a:
			continue
		case c == '\r':
			c = '\n'
		}
		p[kept] = c
		kept++
	}
	return kept, err
}

func detect(s string) encoding.Encoding {
	switch {
	case strings.HasPrefix(s, "\xff\xfe\x00\x00"), strings.HasPrefix(s, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case strings.HasPrefix(s, "\xff\xfe"), strings.HasPrefix(s, "\xfe\xff"), len(s) >= 2 && s[0] != 0 && s[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case len(s) >= 2 && s[0] == 0 && s[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case !utf8.ValidString(s):
		return charmap.Windows1252
	}
	return nil
}
