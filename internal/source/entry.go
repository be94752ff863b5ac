package source

import (
	"fmt"
	"io"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/freshd/freshd/internal/parse/document"
	"github.com/freshd/freshd/internal/parse/text"
	"github.com/freshd/freshd/watch"
)

// Entry is one item of the config file's sources, as its kind reads it.
type Entry struct {
	*document.Node
	shard   string
	secrets secrets
}

// Fields reads the entry, which has kind, shard and the named fields.
func (e *Entry) Fields(names ...string) document.Fields {
	return e.Node.Fields(append([]string{"kind", "shard"}, names...)...)
}

// Shard reads the name of the source's shard. A source that does not call it finds its own.
func (e *Entry) Shard(n *document.Node) string {
	e.shard = n.Text()
	n.Check(watch.CheckName(e.shard))
	return e.shard
}

// Secret reads an optional value that no message may show.
func (e *Entry) Secret(n *document.Node) string {
	if !n.Present() {
		return ""
	}
	secret := Expand(n, n.Text())
	e.Hide(secret)
	return secret
}

// Password reads a secret from the field of that name, or from the file that NAME_file names.
func (e *Entry) Password(f document.Fields, name string) string {
	file := f.Get(name + "_file")
	if !file.Present() {
		return e.Secret(f.Get(name))
	}
	if f.Has(name) {
		file.Fail("give either this or %s", name)
	}
	secret, err := readSecret(Expand(file, file.Text()))
	file.Check(err)
	e.Hide(secret)
	return secret
}

func readSecret(path string) (string, error) {
	const longest = 4096
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	saved, err := io.ReadAll(io.LimitReader(file, longest+1))
	if err != nil {
		return "", err
	}
	decoded, err := text.Decode(string(saved))
	secret := strings.Trim(decoded, "\r\n")
	if err != nil || len(saved) > longest || secret == "" || strings.ContainsAny(secret, "\r\n") {
		return "", fmt.Errorf("%s must hold the password alone, on one line", path)
	}
	return secret, nil
}

// URL reads an address, whose password no message may show.
func (e *Entry) URL(n *document.Node) string {
	raw := e.expandURL(n)
	if u, err := url.Parse(raw); err == nil {
		password, _ := u.User.Password()
		e.Hide(password, u.Query().Get("password"))
	}
	return raw
}

// loginPart matches the user and password of a URL that does not come whole from a variable.
var loginPart = regexp.MustCompile(`^\s*[^/\s]+://[^/]*@`)

// expandURL encodes a variable that stands for a user or a password, so that its value may hold any character.
func (e *Entry) expandURL(n *document.Node) string {
	login := loginPart.FindString(n.Text())
	encoded := variable.ReplaceAllStringFunc(login, func(reference string) string {
		value := Expand(n, reference)
		isWholeLogin := strings.HasSuffix(login, "://"+reference+"@")
		// A value that is encoded already has always been taken so.
		if _, err := url.Parse("x://user:" + value + "@host"); strings.HasPrefix(strings.TrimSpace(login), reference) || err == nil && !strings.ContainsAny(value, "/?#") {
			return value
		}
		if user, password, found := strings.Cut(value, ":"); found && isWholeLogin {
			return url.UserPassword(user, password).String()
		}
		return url.User(value).String()
	})
	return encoded + Expand(n, n.Text()[len(login):])
}

// Hide keeps values out of every message of the source.
func (e *Entry) Hide(values ...string) { e.secrets = append(e.secrets, values...) }

// Clean strikes the entry's secrets from a message.
func (e *Entry) Clean(message string) string { return e.secrets.clean(message) }

// Duration reads an optional time.
func Duration(n *document.Node, fallback, least time.Duration) time.Duration {
	if !n.Present() {
		return fallback
	}
	d := n.Duration()
	if d < least {
		n.Fail("must be at least %v", least)
	}
	return d
}

// Flag reads an optional true or false.
func Flag(n *document.Node, fallback bool) bool {
	if !n.Present() {
		return fallback
	}
	return n.Bool()
}

var variable = regexp.MustCompile(`\$\{\w+\}`)

// Expand replaces each ${NAME} in a value from the environment. An error is left at the node.
func Expand(at *document.Node, value string) string {
	return variable.ReplaceAllStringFunc(value, func(reference string) string {
		value, set := os.LookupEnv(reference[2 : len(reference)-1])
		if !set {
			at.Fail("the environment has no %s", reference)
		}
		return value
	})
}

type secrets []string

// localPort is the part of a network error that differs at every attempt.
var localPort = regexp.MustCompile(`\S+:\d+->`)

// clean makes a message safe to store, and the same for the same trouble.
func (s secrets) clean(message string) string {
	for _, secret := range s {
		if secret != "" {
			message = strings.ReplaceAll(message, secret, "xxxxx")
		}
	}
	message = localPort.ReplaceAllString(text.Redact(message), "")
	return text.ClipTo(strings.Join(strings.Fields(message), " "), 400)
}
