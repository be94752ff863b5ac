// Package file reads the files that a user names.
package file

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/freshd/freshd/internal/parse/text"
)

const (
	// maxBytes is the size limit of an input file.
	maxBytes = 256 << 20
	// smallBytes is the most that is kept in memory. More is read from disk at each pass.
	smallBytes = 4 << 20
	// wholeBytes is the limit of a format that cannot be streamed. Parsing one takes many times its size.
	wholeBytes = 64 << 20
)

// Name returns what to call a path in messages.
func Name(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

// saved is a file's bytes, which can be read any number of times.
type saved struct {
	*io.SectionReader
	close func()
}

// open takes stdin if the path is "-".
func open(path string, stdin io.Reader) (saved, error) {
	tooLarge := fmt.Errorf("%s is above the limit of 256 MiB for an input file", Name(path))
	if path != "-" {
		opened, err := os.Open(path)
		if err != nil {
			return saved{}, err
		}
		info, err := opened.Stat()
		if err == nil && info.Mode().IsRegular() && info.Size() > smallBytes && info.Size() <= maxBytes {
			return saved{io.NewSectionReader(opened, 0, info.Size()), func() { _ = opened.Close() }}, nil
		}
		defer opened.Close()
		stdin = opened
		if err == nil && info.Size() > maxBytes {
			return saved{}, tooLarge
		}
	}
	head, err := io.ReadAll(io.LimitReader(stdin, smallBytes+1))
	if err != nil || len(head) <= smallBytes {
		return saved{io.NewSectionReader(bytes.NewReader(head), 0, int64(len(head))), func() {}}, err
	}

	// A pipe can be read only once, so a long one is kept in a file that has no name.
	spool, err := os.CreateTemp("", "freshd-input-")
	if err != nil {
		return saved{}, fmt.Errorf("%s is too long to hold in memory: %w", Name(path), err)
	}
	_ = os.Remove(spool.Name()) // at worst it is left for the system to clear
	size, err := io.Copy(spool, io.LimitReader(io.MultiReader(bytes.NewReader(head), stdin), maxBytes+1))
	if err == nil && size > maxBytes {
		err = tooLarge
	}
	if err != nil {
		_ = spool.Close()
		return saved{}, err
	}
	return saved{io.NewSectionReader(spool, 0, size), func() { _ = spool.Close() }}, nil
}

func readAll(r io.Reader, size int64) (string, error) {
	var contents strings.Builder
	contents.Grow(int(size))
	_, err := io.Copy(&contents, r)
	return contents.String(), err
}

// Read returns a file's bytes, or those of stdin if the path is "-".
func Read(path string, stdin io.Reader) (string, error) {
	s, err := open(path, stdin)
	if err != nil {
		return "", err
	}
	defer s.close()
	return readAll(s, s.Size())
}

// Text is a file as UTF-8 with LF line ends, which need not fit in memory.
type Text struct {
	// Head is all of a small file, and the first few megabytes of another.
	Head  string
	large *saved
}

// FromString is Open for what is in memory already.
func FromString(contents string) (Text, error) {
	head, err := text.Decode(contents)
	return Text{Head: head}, err
}

// Open is Read for a file that is to be streamed. The caller closes it.
func Open(path string, stdin io.Reader) (Text, error) {
	s, err := open(path, stdin)
	if err != nil {
		return Text{}, err
	}
	t := Text{large: &s}
	if s.Size() <= smallBytes {
		contents, _ := readAll(s, s.Size()) // it is in memory
		t, err = FromString(contents)
	} else {
		t.Head, err = readAll(io.LimitReader(t.Reader(), smallBytes), smallBytes)
	}
	if err != nil {
		s.close()
		return Text{}, fmt.Errorf("%s: %w", Name(path), err)
	}
	return t, nil
}

// Reader reads the text from its start.
func (t Text) Reader() io.Reader {
	if t.large == nil {
		return strings.NewReader(t.Head)
	}
	return text.DecodeStream(io.NewSectionReader(t.large, 0, t.large.Size()))
}

// All returns the whole text, for a format that cannot be streamed.
func (t Text) All() (string, error) {
	if t.large == nil {
		return t.Head, nil
	}
	if t.large.Size() > wholeBytes {
		return "", errors.New("it is above 64 MiB, the limit for JSON and other formats that are read whole; export a shorter time, or export it as CSV")
	}
	return readAll(t.Reader(), t.large.Size())
}

// Close frees the file.
func (t Text) Close() {
	if t.large != nil {
		t.large.close()
	}
}
