package model

import (
	"math"
	"slices"
)

// horizon is where integration stops and a power-law tail is summed by formula.
const horizon = 1e280

// mesh cuts the time axis into cells on which S is smooth, and remembers ln S
// at their nodes. S^r for every r is then one exp a node.
type mesh struct {
	delay Delay
	rule  rule
	knots []float64
	span  float64 // width of the first cell past the last knot; each next one doubles
	cells []*cell
	// heaviest is the least Pareto shape among the parts, or +Inf.
	heaviest float64
}

type cell struct {
	from, to float64
	logS     []float64
	halves   *[2]cell
}

func newMesh(d Delay) *mesh {
	m := &mesh{delay: d, rule: fineRule, knots: []float64{0}, heaviest: d.heaviest()}
	for _, p := range d.parts {
		m.knots = append(m.knots, p.law.knots()...)
		m.span = max(m.span, p.law.span())
	}
	slices.Sort(m.knots)
	m.knots = slices.Compact(m.knots)
	m.span = max(m.span, m.lastKnot()/16, 1e-12)
	if len(m.knots) > 4096 {
		m.rule = coarseRule // so many cells are narrow, and need few nodes
	}
	return m
}

func (m *mesh) lastKnot() float64 { return m.knots[len(m.knots)-1] }

func (m *mesh) edge(i int) float64 {
	if past := i - (len(m.knots) - 1); past > 0 {
		return m.lastKnot() + math.Ldexp(m.span, past-1)
	}
	return m.knots[i]
}

func (m *mesh) cell(i int) *cell {
	for next := len(m.cells); next <= i; next++ {
		c := m.newCell(m.edge(next), m.edge(next+1))
		m.cells = append(m.cells, &c)
	}
	return m.cells[i]
}

func (m *mesh) newCell(from, to float64) cell {
	return cell{from: from, to: to, logS: m.sample(from, to, make([]float64, len(m.rule.nodes)))}
}

func (m *mesh) halve(c *cell) *[2]cell {
	if c.halves == nil {
		mid := (c.from + c.to) / 2
		c.halves = &[2]cell{m.newCell(c.from, mid), m.newCell(mid, c.to)}
	}
	return c.halves
}

func (m *mesh) sample(from, to float64, logS []float64) []float64 {
	inside := math.Nextafter(to, from) // S may jump at to, and that belongs to the next cell
	for i, x := range m.rule.nodes {
		logS[i] = m.delay.logSurvival(min(from+x*(to-from), inside))
	}
	return logS
}

// rest bounds ∫ S^r over [u, ∞), given that it is finite. With k the least
// power that makes it so, S^r ≤ S(u)^(r−k)·S^k, and S^k ≤ Σ w·Sᵢ^k by Jensen.
func (m *mesh) rest(u, r float64) float64 {
	k := min(math.Floor(1/m.heaviest)+1, r)
	sum := 0.0
	for _, p := range m.delay.parts {
		sum += p.weight * p.law.rest(u, int(k))
	}
	return sum * math.Pow(m.delay.Survival(u), r-k)
}

// rule is a Clenshaw–Curtis rule on [0, 1], with the rule of half its order on
// every second node as a check. Both ends are nodes, so no drop in a monotone
// function can hide between a node and an end.
type rule struct{ nodes, weights, check []float64 }

const fineOrder = 16

var fineRule, coarseRule = newRule(fineOrder), newRule(4)

func newRule(order int) rule {
	r := rule{weights: clenshawCurtis(order), check: clenshawCurtis(order / 2)}
	for i := range order + 1 {
		r.nodes = append(r.nodes, (1-math.Cos(math.Pi*float64(i)/float64(order)))/2)
	}
	return r
}

func clenshawCurtis(order int) []float64 {
	weights := make([]float64, order+1)
	for i := range weights {
		sum := 1.0
		for j := 1; j <= order/2; j++ {
			term := 2 * math.Cos(2*math.Pi*float64(i*j)/float64(order)) / float64(4*j*j-1)
			if 2*j == order {
				term /= 2
			}
			sum -= term
		}
		weights[i] = sum / float64(order)
	}
	weights[0] /= 2
	weights[order] /= 2
	return weights
}

// average returns the mean of S^power over a cell by both rules.
func (r rule) average(logS []float64, power float64) (value, check float64) {
	for i, l := range logS {
		m := math.Exp(power * l)
		value += r.weights[i] * m
		if i%2 == 0 {
			check += r.check[i/2] * m
		}
	}
	return value, check
}
