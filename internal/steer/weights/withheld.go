package weights

import "slices"

// Withheld is what the operator and the balancers say against giving servers reads.
type Withheld struct {
	// Drained are the operator's, each by its name or its member name.
	Drained []string
	Reports []Report
}

// Report is one balancer's word: the servers that it asks about, and those that it will not use.
type Report struct{ Asked, Drained, Unreachable []string }

// Marks are what they say of one server.
type Marks struct {
	// Unreachable is true if some balancer cannot reach it, and Unlisted if balancers ask for weights, and none for its.
	Drained, Unreachable, Unlisted bool
}

// Of returns a server's marks. Its member name may be empty.
func (w Withheld) Of(name, member, primary string) (m Marks) {
	m.Drained = slices.Contains(w.Drained, name) || member != "" && slices.Contains(w.Drained, member)
	asked, primaryAsked := false, false
	for _, r := range w.Reports {
		m.Drained = m.Drained || slices.Contains(r.Drained, name)
		m.Unreachable = m.Unreachable || slices.Contains(r.Unreachable, name)
		asked = asked || slices.Contains(r.Asked, name)
		primaryAsked = primaryAsked || slices.Contains(r.Asked, primary)
	}
	// A balancer lists the primary too. Without that, the questions are a person's or a monitor's.
	m.Unlisted = primaryAsked && !asked
	return m
}
