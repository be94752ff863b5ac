package document

import (
	"math"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/freshd/freshd/internal/parse/text"
)

// Fields is an object whose field names have been checked.
type Fields struct {
	of    *Node
	names []string
	given []Node
}

func (f *Fields) find(name string) *Node {
	for i := range f.given {
		if f.given[i].name == name {
			return &f.given[i]
		}
	}
	return nil
}

// Get returns a field, present or not.
func (f Fields) Get(name string) *Node {
	if n := f.find(name); n != nil {
		return n
	}
	n := &f.of.source.nodes(1)[0]
	*n = Node{source: f.of.source, parent: f.of, name: name}
	return n
}

// Has reports whether a field is present.
func (f Fields) Has(name string) bool {
	n := f.find(name)
	return n != nil && n.Present()
}

// canonical makes Mean-Age and mean_age the same name.
func canonical(name string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "_")
}

// Fields reads an object that may have the named fields and no others. An
// absent node reads as an empty object.
func (n *Node) Fields(names ...string) Fields {
	f := Fields{n, names, n.source.nodes(min(5, len(names)))[:0]}
	if n.Present() && n.kind != object {
		n.Fail("expected fields (%s), found %s", strings.Join(names, ", "), n.describe())
	} else if n.Present() {
		f.collect(n, 0)
	}
	return f
}

// collect fills the fields from n, and then those still unset from its YAML merge keys.
func (f *Fields) collect(n *Node, depth int) {
	var merged []Node
	n.children(func(child *Node) {
		i := slices.Index(f.names, canonical(child.name))
		switch {
		case child.name == "<<" && child.kind == object && depth < 8:
			merged = append(merged, *child)
		case i < 0 && strings.Contains(child.name, ":"):
			child.Fail("unknown field; a colon needs a space after it")
		case i < 0:
			child.Fail("unknown field; %s", text.Suggest(child.name, f.names))
		case f.find(f.names[i]) == nil:
			child.parent, child.name = f.of, f.names[i]
			f.given = append(f.given, *child)
		case depth == 0:
			child.Fail("given twice")
		}
	})
	for i := range merged {
		f.collect(&merged[i], depth+1)
	}
}

// Field returns one field of an object, without checking the others.
func (n *Node) Field(name string) *Node {
	found := Node{source: n.source, parent: n, name: name}
	if n.kind == object {
		n.children(func(child *Node) {
			if canonical(child.name) == name {
				found = *child
			}
		})
	}
	return &found
}

// Each visits the items of a list. The node passed to visit is reused.
func (n *Node) Each(visit func(item *Node)) {
	if n.expect(list, "a list") {
		n.note(0)
		n.children(visit)
	}
}

// IsList reports whether the node is a list.
func (n *Node) IsList() bool { return n.kind == list }

func (n *Node) describe() string {
	switch n.kind {
	case list:
		return "a list"
	case object:
		return "fields"
	default:
		return text.Quote(n.text)
	}
}

func (n *Node) expect(want kind, name string) bool {
	switch n.kind {
	case want:
	case absent:
		n.Fail("is required")
	default:
		n.Fail("expected %s, found %s", name, n.describe())
	}
	return n.source.err == nil
}

// Text reads a single value as it is written.
func (n *Node) Text() string {
	if !n.expect(scalar, "a single value") {
		return ""
	}
	return n.text
}

// Choice reads one of the given lower-case words, in any letter case.
func (n *Node) Choice(words ...string) string {
	i := slices.Index(words, canonical(n.Text()))
	if i < 0 {
		n.Fail("%s is not known; %s", text.Quote(n.text), text.Suggest(n.text, words))
		return ""
	}
	n.note(uint64(i))
	return words[i]
}

// Bool reads true or false, or one of YAML's older spellings.
func (n *Node) Bool() bool {
	return slices.Contains([]string{"true", "yes", "on"}, n.Choice("true", "false", "yes", "no", "on", "off"))
}

// Number reads a finite number that is not negative.
func (n *Node) Number() float64 {
	x, err := text.Number(n.Text())
	n.Check(err)
	n.note(math.Float64bits(x))
	return x
}

// NumberIn reads a number from least to most.
func (n *Node) NumberIn(least, most float64) float64 {
	x := n.Number()
	if x < least || x > most {
		n.Fail("%s is not between %v and %v", text.Quote(n.text), least, most)
	}
	return x
}

// Count reads a whole number from least to most.
func (n *Node) Count(least, most int) int {
	x, err := text.Count(n.Text(), least, most)
	n.Check(err)
	n.note(uint64(x))
	return x
}

// Duration reads a time with its unit.
func (n *Node) Duration() time.Duration {
	d, err := text.Duration(n.Text())
	n.Check(err)
	n.note(uint64(d))
	return d
}

// PositiveDuration is Duration for a time that may not be zero.
func (n *Node) PositiveDuration() time.Duration {
	d := n.Duration()
	if d == 0 {
		n.Fail("must be more than zero")
	}
	return d
}

// Sum returns a hash of the values read since the last call. Comments, field
// order and spelling (0.12s or 120ms) do not change it.
func (n *Node) Sum() uint64 {
	sum := n.source.sum
	n.source.sum = 0
	return sum
}

func (n *Node) note(value uint64) {
	n.source.sum = MixNamed(n.source.sum, n.name, value)
}

// MixNamed folds a name and its value into a hash.
func MixNamed(sum uint64, name string, value uint64) uint64 {
	for i := range len(name) {
		sum = Mix(sum, uint64(name[i]))
	}
	return Mix(sum, value)
}

// Mix folds a value into a hash. Sums are stored, so it must not change.
func Mix(sum, value uint64) uint64 {
	sum = (sum ^ value + 1) * 0x9e3779b97f4a7c15
	return sum ^ sum>>29
}

// Name reads a name of the user's own, with its letter case. It counts in Sum.
func (n *Node) Name() string {
	name := strings.TrimSpace(n.Text())
	switch {
	case name == "" || len(name) > 255:
		n.Fail("must have from 1 to 255 characters")
	case text.Printable(name) != name:
		n.Fail("%s has a character that cannot be shown", text.Quote(name))
	}
	for _, c := range []byte(name) {
		n.note(uint64(c))
	}
	return name
}

// Entries visits the fields of an object whose names are the user's own, sorted by name.
func (n *Node) Entries(visit func(name string, value *Node)) {
	if !n.expect(object, "fields") {
		return
	}
	var all []Node
	n.children(func(child *Node) { all = append(all, *child) })
	slices.SortStableFunc(all, func(a, b Node) int { return strings.Compare(a.name, b.name) })
	for i := range all {
		if i > 0 && all[i].name == all[i-1].name {
			all[i].Fail("given twice")
		}
		visit(all[i].name, &all[i])
	}
}

// Time reads a moment in RFC 3339's form.
func (n *Node) Time() time.Time {
	at, err := time.Parse(time.RFC3339, strings.Replace(strings.ToUpper(text.Bare(n.Text())), " ", "T", 1))
	if err != nil {
		n.Fail("%s is not an RFC 3339 time such as 2026-01-01T00:00:00Z", text.Quote(n.text))
	}
	return at
}

// YAML writes the node out for another library to read. value gives the text of
// each single value, and is told the name of the field that it is under.
func (n *Node) YAML(value func(field string, n *Node) string) string {
	var tree func(field string, n *Node) *yaml.Node
	tree = func(field string, n *Node) *yaml.Node {
		y := &yaml.Node{Kind: yaml.ScalarNode}
		switch n.kind {
		case absent:
		case scalar:
			y.Value = value(field, n)
		case list:
			y.Kind = yaml.SequenceNode
			n.children(func(item *Node) { y.Content = append(y.Content, tree(field, item)) })
		case object:
			y.Kind = yaml.MappingNode
			n.children(func(child *Node) {
				y.Content = append(y.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: child.name}, tree(child.name, child))
			})
		}
		return y
	}
	out, err := yaml.Marshal(tree("", n))
	n.Check(err)
	return string(out)
}
