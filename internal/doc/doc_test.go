package doc

import (
	"fmt"
	"testing"
)

func outline(n *Node) string {
	if n.kind != object && n.kind != list {
		return fmt.Sprintf("%d:%q@%d", n.kind, n.text, n.line())
	}
	out := "{"
	n.children(func(child *Node) { out += fmt.Sprintf("%q=%s ", child.name, outline(child)) })
	return out + "}"
}

var plain = []string{
	"a: 1\n",
	"a: [[1, 2], [{b: c}] ]",
	"# title\ntarget:\n  mean_age: 120ms  # why\n\n  tail: {quantile: 0.99, age: 4e+2ms}\nfollowers: stream",
	"  a:\n    b:\n      c: {d: {e: f-g} , h: i }\n  j: true\n",
}

func TestUsualSpecsTakeTheFastPath(t *testing.T) {
	for _, document := range plain {
		if root := Parse(document); root.yaml != nil || !root.Present() {
			t.Errorf("%q went to the full parser", document)
		}
	}
}

func FuzzPlainYAMLAgreesWithTheFullParser(f *testing.F) {
	for _, seed := range append(plain, "a:\nb: 1", "a: b c", "a: 1\n  b: 2", "a:\n    b: 1\n  c: 2", "a: {b: 1,}", "a: {}", "a: []", "a: [b: c]", "a: [1}", "a:1", "a: b#c", "a: Null", "a: -", "a: {b:}", "a: b: c") {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, document string) {
		if _, ok := plainYAML(document); !ok {
			return
		}
		fast, full := Parse(document), &Node{source: &source{text: document, visits: 1 << 30}}
		if full.parseYAML(); full.Err() != nil || outline(fast) != outline(full) {
			t.Errorf("the fast path gave %s, and the parser %s, %v", outline(fast), outline(full), full.Err())
		}
	})
}
