package model

import (
	"context"
	"math"
)

// integral is the least of r delays by adaptive quadrature of S^r. It is a
// table of panels that grows to the right as far as it is asked about. Panels
// depend on the delay and r alone, so no result depends on earlier questions.
type integral struct {
	ctx  context.Context
	mesh *mesh
	r    float64

	ends  []float64 // right edges of the panels
	upTo  []tally   // ∫ M over [0, ends[i]]
	cells int       // mesh cells covered
	spent bool      // M is 0 from the last panel on
	whole float64   // ∫ M over [0, ∞), once known
	// recent remembers ∫ M over [0, x] as y. A search asks for each several times in a row.
	recent [64]sample
}

func (t *integral) logAbove(u float64) float64 { return t.r * t.mesh.delay.logSurvival(u) }

func (t *integral) reach() (float64, tally) {
	if n := len(t.ends); n > 0 {
		return t.ends[n-1], t.upTo[n-1]
	}
	return 0, tally{}
}

func (t *integral) grow() {
	c := t.mesh.cell(t.cells)
	t.cells++
	t.add(c)
	t.spent = math.Exp(t.r*c.logS[len(c.logS)-1]) == 0 || c.to > horizon || t.ctx.Err() != nil
}

func (t *integral) add(c *cell) {
	value, check := t.mesh.rule.average(c.logS, t.r)
	width := c.to - c.from
	// The check has half the order, so the value's own error is far below the
	// first term. The others stop at what rounding in u, or size, makes moot.
	allowed := 1e-9*value + 1e-20 + (1e-15*c.to*math.Exp(t.r*c.logS[0])+1e-26)/width
	if math.Abs(value-check) > allowed && t.ctx.Err() == nil {
		halves := t.mesh.halve(c)
		t.add(&halves[0])
		t.add(&halves[1])
		return
	}
	_, before := t.reach()
	t.ends = append(t.ends, c.to)
	t.upTo = append(t.upTo, before.plus(value*width))
}

func (t *integral) area(a, b float64) float64 {
	if math.IsInf(b, 1) {
		return t.onwards(a)
	}
	if b <= a {
		return 0
	}
	if a > 0 {
		return t.between(a, b)
	}
	slot := &t.recent[math.Float64bits(b)*0x9e3779b97f4a7c15>>58]
	if slot.x != b {
		*slot = sample{b, t.between(0, b)}
	}
	return slot.y
}

func (t *integral) between(a, b float64) float64 {
	end, _ := t.reach()
	for ; end <= b && !t.spent; end, _ = t.reach() {
		t.grow()
	}
	b = min(b, end)
	first, last := countUpTo(t.ends, a), countUpTo(t.ends, b)
	switch {
	case first >= last:
		return t.within(a, b)
	case a == 0:
		return t.upTo[last-1].minus(tally{}) + t.within(t.ends[last-1], b)
	}
	return t.within(a, t.ends[first]) + t.upTo[last-1].minus(t.upTo[first]) + t.within(t.ends[last-1], b)
}

// within integrates over part of one panel.
func (t *integral) within(a, b float64) float64 {
	if b <= a {
		return 0
	}
	var buffer [fineOrder + 1]float64
	value, _ := t.mesh.rule.average(t.mesh.sample(a, b, buffer[:len(t.mesh.rule.nodes)]), t.r)
	return value * (b - a)
}

// onwards returns ∫ M over [a, ∞). Taking the start from the whole would lose the digits of a far tail.
func (t *integral) onwards(a float64) float64 {
	if whole := t.toInfinity(); a == 0 || math.IsInf(whole, 1) {
		return whole
	}
	far := max(a, horizon)
	return t.between(a, far) + far*math.Exp(t.logAbove(far))/(t.mesh.heaviest*t.r-1)
}

func (t *integral) toInfinity() float64 {
	if t.whole == 0 {
		t.whole = t.sumToInfinity()
	}
	return t.whole
}

func (t *integral) sumToInfinity() float64 {
	power := t.mesh.heaviest * t.r
	if power <= 1 {
		return math.Inf(1)
	}
	for cells := len(t.mesh.knots); ; cells++ {
		for t.cells < cells && !t.spent {
			t.grow()
		}
		end := t.mesh.edge(min(cells, t.cells))
		sum := t.upTo[countUpTo(t.ends, end)-1].minus(tally{})
		if t.spent && cells >= t.cells {
			// Whatever is left this far out is the heaviest Pareto part.
			return sum + end*math.Exp(t.logAbove(end))/(power-1)
		}
		if t.mesh.rest(end, t.r) <= 1e-14*sum {
			return sum
		}
	}
}
