package document

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
)

var (
	fence           = regexp.MustCompile("(?m)^ {0,3}(```|~~~)")
	stringOrComment = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|//.*|/\*(?s:.*?)\*/`)
	lastComma       = regexp.MustCompile(`,\s*([}\]])`)
)

// pasted names what comes along when a document is copied from a page or an
// editor. The YAML parser would only blame some other line.
func pasted(body string) error {
	line := func(offset int) int { return 1 + strings.Count(body[:offset], "\n") }
	if strings.Contains(body, "```") || strings.Contains(body, "~~~") {
		if at := fence.FindStringIndex(body); at != nil {
			return fmt.Errorf("line %d: this is a Markdown fence; remove it and the one that closes it", line(at[0]))
		}
	}
	if start := strings.TrimSpace(body); !strings.HasPrefix(start, "{") && !strings.HasPrefix(start, "/") || !strings.Contains(body, "/") {
		return nil
	}
	var bare strings.Builder
	first, done := -1, 0
	for _, at := range stringOrComment.FindAllStringIndex(body, -1) {
		if body[at[0]] == '/' {
			bare.WriteString(body[done:at[0]])
			done = at[1]
			if first < 0 {
				first = at[0]
			}
		}
	}
	// An editor that allows comments allows a last comma too.
	if first >= 0 && json.Valid([]byte(lastComma.ReplaceAllString(bare.String()+body[done:], "$1"))) {
		return fmt.Errorf("line %d: JSON cannot have comments; remove this one, or start it with # to make the file YAML", line(first))
	}
	return nil
}
